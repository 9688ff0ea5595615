package epoc.android

import epoc.Network
import kotlin.test.Test
import kotlin.test.assertEquals

class NetworkMonitorTest {
    private val reported = mutableListOf<Network>()
    private val monitor = NetworkMonitor(reported::add)

    private fun connect(id: String, kind: Network, address: String = id) {
        monitor.onKind(id, kind)
        monitor.onAddresses(id, setOf(address))
        monitor.onBlocked(id, false)
    }

    @Test
    fun `only a new network, kind or address is reported`() {
        repeat(3) { connect("home", Network.WIFI) }
        connect("home", Network.WIFI, "another lease")
        connect("mobile", Network.MOBILE_4G)
        connect("mobile", Network.MOBILE_5G)
        assertEquals(listOf(Network.WIFI, Network.WIFI, Network.MOBILE_4G, Network.MOBILE_5G), reported)
    }

    @Test
    fun `the late loss of the old network is not the loss of the new`() {
        connect("home", Network.WIFI)
        connect("mobile", Network.MOBILE_4G)
        monitor.onLost("home")
        assertEquals(Network.MOBILE_4G, reported.last())
        monitor.onLost("mobile")
        assertEquals(Network.NONE, reported.last())
    }

    @Test
    fun `a blocked network is none until it is unblocked`() {
        connect("mobile", Network.MOBILE_4G)
        listOf(true, true, false).forEach { monitor.onBlocked("mobile", it) }
        assertEquals(listOf(Network.MOBILE_4G, Network.NONE, Network.MOBILE_4G), reported)
    }
}
