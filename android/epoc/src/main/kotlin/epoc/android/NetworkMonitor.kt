package epoc.android

import android.net.ConnectivityManager
import android.net.LinkProperties
import android.net.NetworkCapabilities
import android.os.Handler
import android.telephony.TelephonyManager
import epoc.Network
import android.net.Network as SystemNetwork

/** Reports changes of the default network that affect the terminal's sockets. It ignores changes of signal. */
internal class NetworkMonitor(private val report: (Network) -> Unit) {
    private data class Link(
        val id: Any,
        val kind: Network? = null,
        val addresses: Set<Any>? = null,
        val blocked: Boolean = false,
    )

    private var link: Link? = null
    private var reported: Link? = null

    fun onKind(id: Any, kind: Network) = update(id) { copy(kind = kind) }

    fun onAddresses(id: Any, addresses: Set<Any>) = update(id) { copy(addresses = addresses) }

    /** Doze and Data Saver can block the app from a network that is still connected. */
    fun onBlocked(id: Any, blocked: Boolean) = update(id) { copy(blocked = blocked) }

    /** Android may report the loss of the old network after the new one has connected. */
    fun onLost(id: Any) {
        if (link?.id != id) return
        link = null
        reportIfChanged(NONE)
    }

    private fun update(id: Any, change: Link.() -> Link) {
        val changed = (link?.takeIf { it.id == id } ?: Link(id)).change()
        link = changed
        when {
            changed.blocked -> reportIfChanged(NONE)
            changed.kind != null && changed.addresses != null -> reportIfChanged(changed)
        }
    }

    private fun reportIfChanged(link: Link) {
        if (link != reported) link.kind?.let(report)
        reported = link
    }

    companion object {
        private val NONE = Link(Unit, Network.NONE)

        @Suppress("DEPRECATION")
        fun generation(type: Int?) = when (type) {
            TelephonyManager.NETWORK_TYPE_NR -> Network.MOBILE_5G

            TelephonyManager.NETWORK_TYPE_GPRS, TelephonyManager.NETWORK_TYPE_EDGE, TelephonyManager.NETWORK_TYPE_GSM,
            TelephonyManager.NETWORK_TYPE_CDMA, TelephonyManager.NETWORK_TYPE_1xRTT,
            -> Network.MOBILE_2G

            TelephonyManager.NETWORK_TYPE_LTE, TelephonyManager.NETWORK_TYPE_IWLAN,
            TelephonyManager.NETWORK_TYPE_UNKNOWN, null,
            -> Network.MOBILE_4G

            else -> Network.MOBILE_3G
        }
    }
}

/** Passes Android's callbacks to [monitor]. It does not wait for internet access, which a private APN never has. */
internal class NetworkCallback(
    private val manager: ConnectivityManager,
    handler: Handler,
    private val monitor: NetworkMonitor,
) : ConnectivityManager.NetworkCallback(),
    AutoCloseable {
    init {
        manager.registerDefaultNetworkCallback(this, handler)
    }

    // The replacement for getNetworkInfo needs the READ_PHONE_STATE permission.
    @Suppress("DEPRECATION")
    override fun onCapabilitiesChanged(network: SystemNetwork, capabilities: NetworkCapabilities) {
        val mobile = capabilities.hasTransport(NetworkCapabilities.TRANSPORT_CELLULAR)
        monitor.onKind(
            network,
            if (mobile) NetworkMonitor.generation(manager.getNetworkInfo(network)?.subtype) else Network.WIFI,
        )
    }

    override fun onLinkPropertiesChanged(network: SystemNetwork, properties: LinkProperties) =
        monitor.onAddresses(network, properties.linkAddresses.map { it.address }.toSet())

    override fun onBlockedStatusChanged(network: SystemNetwork, blocked: Boolean) = monitor.onBlocked(network, blocked)

    override fun onLost(network: SystemNetwork) = monitor.onLost(network)

    override fun close() = manager.unregisterNetworkCallback(this)
}
