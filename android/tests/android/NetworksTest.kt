package epoc.android

import epoc.Network
import kotlin.test.Test
import kotlin.test.assertEquals

class NetworksTest {
    private val told = mutableListOf<Network>()
    private val networks = Networks(told::add)

    private fun arrive(id: String, kind: Network, address: String = id) {
        networks.onKind(id, kind)
        networks.onAddresses(id, setOf(address))
        networks.onBlocked(id, false)
    }

    @Test
    fun `only a new network, kind or address is told`() {
        repeat(3) { arrive("home", Network.WIFI) }
        arrive("home", Network.WIFI, "another lease")
        arrive("mobile", Network.MOBILE_4G)
        arrive("mobile", Network.MOBILE_5G)
        assertEquals(listOf(Network.WIFI, Network.WIFI, Network.MOBILE_4G, Network.MOBILE_5G), told)
    }

    @Test
    fun `the late loss of the old network is not the loss of the new`() {
        arrive("home", Network.WIFI)
        arrive("mobile", Network.MOBILE_4G)
        networks.onLost("home")
        assertEquals(Network.MOBILE_4G, told.last())
        networks.onLost("mobile")
        assertEquals(Network.NONE, told.last())
    }

    @Test
    fun `a blocked network is none until it is unblocked`() {
        arrive("mobile", Network.MOBILE_4G)
        listOf(true, true, false).forEach { networks.onBlocked("mobile", it) }
        assertEquals(listOf(Network.MOBILE_4G, Network.NONE, Network.MOBILE_4G), told)
    }
}
