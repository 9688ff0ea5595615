package epoc.android

import android.Manifest
import android.app.Notification
import android.app.NotificationChannel
import android.app.NotificationManager
import android.app.PendingIntent
import android.app.Service
import android.content.Context
import android.content.Intent
import android.content.pm.PackageManager
import android.os.Build
import android.os.IBinder
import kotlinx.coroutines.flow.MutableStateFlow
import kotlinx.coroutines.flow.StateFlow
import java.util.concurrent.LinkedBlockingQueue
import java.util.concurrent.ThreadPoolExecutor
import java.util.concurrent.TimeUnit

/**
 * The foreground service that keeps a [Handset] running while the screen is off. A process has only one.
 *
 * Declare the subclass with `android:foregroundServiceType="microphone|location|mediaPlayback"`.
 */
abstract class EpocService : Service() {
    /**
     * @property handset Set while the service runs.
     * @property mayTalk False if Android has withheld the microphone: get the permission, and [start] again.
     * @property failure Why the service did not start.
     */
    class State internal constructor(val handset: Handset?, val mayTalk: Boolean, val failure: Throwable?)

    /** Called off the main thread, whenever the service starts. Android may restart it with no activity. */
    protected abstract fun open(): Handset

    /** Shown while the service runs. The default has the app's name and icon, and opens the app. */
    protected open fun notification(): Notification {
        val name = applicationInfo.loadLabel(packageManager)
        val channel = NotificationChannel("epoc", name, NotificationManager.IMPORTANCE_LOW)
        service<NotificationManager>().createNotificationChannel(channel)
        val app = packageManager.getLaunchIntentForPackage(packageName)
        return Notification.Builder(this, channel.id)
            .setContentTitle(name)
            .setSmallIcon(applicationInfo.icon.takeIf { it != 0 } ?: android.R.drawable.ic_btn_speak_now)
            .setContentIntent(app?.let { PendingIntent.getActivity(this, 0, it, PendingIntent.FLAG_IMMUTABLE) })
            .setOngoing(true)
            .build()
    }

    private val lifecycle = ServiceLifecycle(worker, Host())

    final override fun onStartCommand(intent: Intent?, flags: Int, startId: Int): Int {
        // No intent means a restart in the background. Android 11 to 13 then grant the microphone, and mute it.
        lifecycle.start(muted = intent == null && Build.VERSION.SDK_INT >= Build.VERSION_CODES.R)
        return START_STICKY
    }

    override fun onBind(intent: Intent?): IBinder? = null

    override fun onDestroy() {
        lifecycle.stop()
        super.onDestroy()
    }

    private inner class Host : ServiceLifecycle.Host<Handset> {
        override fun enterForeground(types: Int) = if (Build.VERSION.SDK_INT >= Build.VERSION_CODES.R) {
            startForeground(NOTIFICATION_ID, notification(), types)
        } else {
            startForeground(NOTIFICATION_ID, notification())
        }

        override fun open() = this@EpocService.open()

        override fun running(opened: Handset, mayTalk: Boolean) {
            opened.startLocation()
            val allowed = checkSelfPermission(Manifest.permission.RECORD_AUDIO) == PackageManager.PERMISSION_GRANTED
            current.value = State(opened, mayTalk && allowed, null)
        }

        override fun stopped(failure: Throwable?) {
            current.value = State(null, false, failure)
        }

        override fun stopSelf() = this@EpocService.stopSelf()
    }

    companion object {
        private const val NOTIFICATION_ID = 0x65706F63
        private val current = MutableStateFlow(State(null, false, null))
        private val worker = ThreadPoolExecutor(0, 1, 1, TimeUnit.SECONDS, LinkedBlockingQueue())

        @JvmStatic
        val state: StateFlow<State> get() = current

        /**
         * Call it whenever an activity becomes visible, and after a permission is granted: only then does Android
         * give a service the microphone. A refusal shows in [state]. `stopService` ends it.
         */
        @JvmStatic
        fun start(context: Context, service: Class<out EpocService>) {
            runCatching { context.startForegroundService(Intent(context, service)) }.onFailure {
                if (current.value.handset == null) current.value = State(null, false, it)
            }
        }
    }
}
