package epoc.android

import android.net.ConnectivityManager
import android.net.LinkProperties
import android.net.NetworkCapabilities
import android.os.Handler
import android.telephony.TelephonyManager
import epoc.Network
import android.net.Network as SystemNetwork

/** Tells the terminal of the default network when its sockets need to know, and not at each change of signal. */
internal class Networks(private val report: (Network) -> Unit) {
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

    /** Doze and the data saver cut an app off a network that is still there. */
    fun onBlocked(id: Any, blocked: Boolean) = update(id) { copy(blocked = blocked) }

    /** The old network's loss may be told after the new one has come. */
    fun onLost(id: Any) {
        if (link?.id != id) return
        link = null
        tell(NONE)
    }

    private fun update(id: Any, change: Link.() -> Link) {
        val changed = (link?.takeIf { it.id == id } ?: Link(id)).change()
        link = changed
        when {
            changed.blocked -> tell(NONE)
            changed.kind != null && changed.addresses != null -> tell(changed)
        }
    }

    private fun tell(link: Link) {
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

/** Feeds [networks]. It does not wait for Android to find the internet, which a private APN never has. */
internal class NetworkCallback(
    private val manager: ConnectivityManager,
    handler: Handler,
    private val networks: Networks,
) : ConnectivityManager.NetworkCallback(),
    AutoCloseable {
    init {
        manager.registerDefaultNetworkCallback(this, handler)
    }

    // What replaces getNetworkInfo needs the permission to read the phone's state.
    @Suppress("DEPRECATION")
    override fun onCapabilitiesChanged(network: SystemNetwork, capabilities: NetworkCapabilities) {
        val mobile = capabilities.hasTransport(NetworkCapabilities.TRANSPORT_CELLULAR)
        networks.onKind(
            network,
            if (mobile) Networks.generation(manager.getNetworkInfo(network)?.subtype) else Network.WIFI,
        )
    }

    override fun onLinkPropertiesChanged(network: SystemNetwork, properties: LinkProperties) =
        networks.onAddresses(network, properties.linkAddresses.map { it.address }.toSet())

    override fun onBlockedStatusChanged(network: SystemNetwork, blocked: Boolean) = networks.onBlocked(network, blocked)

    override fun onLost(network: SystemNetwork) = networks.onLost(network)

    override fun close() = manager.unregisterNetworkCallback(this)
}
