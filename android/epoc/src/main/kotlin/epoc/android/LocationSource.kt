package epoc.android

import android.location.Location
import android.location.LocationListener
import android.location.LocationManager
import android.os.Build
import android.os.Bundle
import android.os.Looper
import android.os.SystemClock
import epoc.Log
import epoc.Position
import epoc.Terminal
import java.time.Duration
import java.time.Instant

/** Passes satellite fixes to the terminal. Other providers are not used, since in China they may give GCJ-02. */
internal class LocationSource(private val manager: LocationManager, private val terminal: Terminal) :
    LocationListener,
    AutoCloseable {
    /** Needs the permission for fine location. */
    fun start(period: Duration, looper: Looper) {
        manager.requestLocationUpdates(LocationManager.GPS_PROVIDER, period.toMillis(), 0f, this, looper)
        manager.getLastKnownLocation(LocationManager.GPS_PROVIDER)?.let(::onLocationChanged)
    }

    override fun onLocationChanged(fix: Location) {
        // `Location.altitude` is measured from the ellipsoid, and the terminal needs it from sea level.
        val hasMsl = Build.VERSION.SDK_INT >= Build.VERSION_CODES.UPSIDE_DOWN_CAKE && fix.hasMslAltitude()
        val position = Position(
            lat = fix.latitude,
            lon = fix.longitude,
            altitude = if (hasMsl) fix.mslAltitudeMeters else null,
            speed = fix.speed.toDouble().takeIf { fix.hasSpeed() },
            heading = fix.bearing.toDouble().takeIf { fix.hasBearing() },
            accuracy = fix.accuracy.toDouble().takeIf { fix.hasAccuracy() },
        )
        // `Location.time` is satellite time, which may differ from the phone's clock.
        val taken = Instant.now().minusNanos(SystemClock.elapsedRealtimeNanos() - fix.elapsedRealtimeNanos)
        Log.attempt("use a fix") { terminal.setPositionAt(position, taken) }
    }

    // These three are abstract before API 30.
    override fun onProviderEnabled(provider: String) {}

    override fun onProviderDisabled(provider: String) {}

    @Deprecated("Android no longer calls it")
    override fun onStatusChanged(provider: String?, status: Int, extras: Bundle?) {}

    override fun close() = manager.removeUpdates(this)
}
