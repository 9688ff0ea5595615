-- XMPP_PORT is the port; without it, the system chooses.
-- XMPP_CLEAR, if set, turns TLS off.
-- XMPP_PUSH is the content of the push that each log-in gets.
interfaces = { "127.0.0.1" }
c2s_ports = { ENV_XMPP_PORT or "0" }
modules_enabled = { "saslauth", "tls", "ping", "locator" }
modules_disabled = { "s2s", "s2s_auth_certs", "offline", ENV_XMPP_CLEAR and "tls" }
plugin_paths = { ENV_XMPP_SOURCE }
data_path = ENV_XMPP_FOLDER
certificates = ENV_XMPP_FOLDER
ssl = { key = ENV_XMPP_FOLDER .. "/key.pem", certificate = ENV_XMPP_FOLDER .. "/cert.pem" }
run_as_root = true
log = { debug = "*console" }
storage = "memory"
authentication = "internal_plain"
c2s_require_encryption = not ENV_XMPP_CLEAR
-- Every mechanism is offered, so that the terminal must refuse the unsafe ones itself.
allow_unencrypted_plain_auth = true
disable_sasl_mechanisms = {}

VirtualHost "127.0.0.1"
Component "broadcast.127.0.0.1" "locator"
