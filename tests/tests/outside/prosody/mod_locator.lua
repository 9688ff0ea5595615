-- A scripted B-TrunC location server. It pushes parameters at each log-in, and logs all that it gets.
local PROPERTIES = "http://www.jivesoftware.com/xmlns/xmpp/properties"
local PUSH = os.getenv("XMPP_PUSH") or [[<query xmlns="http://td-tech/nmr/moc"><moc name="GISCFG">
    <mocitem ISDN="32820200" GISRptSwt="1" GISRptPrd="1" GISRptDis="0"/></moc></query>]]

if module:get_host_type() == "component" then
    module:hook("message/bare", function(event)
        local stanza, values = event.stanza, {}
        for property in stanza:get_child("properties", PROPERTIES):childtags("property") do
            values[property:get_child_text("name")] = property:get_child_text("value")
        end
        module:log("info", "report to %s of type %s: %s with %s",
            stanza.attr.to, values.MsgType, values.MsgText, values.ExtendInfo)
        return true
    end)
    return
end

-- Prosody no longer has DIGEST-MD5, so GNU SASL makes the challenge and verifies the response.
require("util.sasl").registerMechanism("DIGEST-MD5", { "plain" }, function(sasl, response)
    local fifo = prosody.paths.data .. "/sasl.fifo"
    if not sasl.verifier then
        sasl.verifier = io.popen("gsasl --server --quiet --mechanism DIGEST-MD5 --password secret --service xmpp "
            .. "--hostname 127.0.0.1 --realm 127.0.0.1 --quality-of-protection qop-auth <'" .. fifo .. "'")
        sasl.input = io.open(fifo, "w")
        sasl.verifier:read() -- the mechanism's name
    else
        sasl.username = response:match('username="(.-)"')
        sasl.input:write(require("util.encodings").base64.encode(response), "\n")
        sasl.input:close()
    end
    local answer = require("util.encodings").base64.decode(sasl.verifier:read() or "")
    if answer == "" then return "failure", "not-authorized" end
    return sasl.username and "success" or "challenge", answer
end)

module:hook_global("server-started", function()
    assert(require("core.usermanager").create_user("32820200", "secret", module.host))
    for _, ports in pairs(require("core.portmanager").get_active_services():get("c2s")) do
        for _, service in pairs(ports) do
            local _, port = service[1].server.conn:getsockname()
            module:log("info", "locator ready on port %s", tostring(port))
        end
    end
end)

module:hook("authentication-success", function(event)
    local session = event.session
    local transport = session.secure and "under TLS" or "in clear"
    module:log("info", "logged in by %s %s", session.sasl_handler.selected, transport)
end)

-- The push is sent as raw text, since the standard's own example is not well-formed XML.
module:hook("pre-presence/bare", function(event)
    if event.stanza.attr.type then return end
    event.origin.send(('<iq id="0Yx01-5" to="%s" from="%s" type="set">%s</iq>')
        :format(event.origin.full_jid, module.host, PUSH))
end)

module:hook("iq-result/host/0Yx01-5", function(event)
    if event.stanza:get_child("query", "http://td-tech/nmr/moc") then module:log("info", "push acknowledged") end
    return true
end)

module:hook("iq-get/host/urn:xmpp:ping:ping", function(event)
    module:log("info", "ping from %s", event.stanza.attr.from)
end, 1)
