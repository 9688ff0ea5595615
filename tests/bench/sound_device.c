// An ALSA plug-in that is a sound device with a clock: 16-bit mono at 8000 Hz, with any period.
// It appends what it plays to the file $BENCH_SPEAKER. It captures the file $BENCH_MICROPHONE in a loop.
// Without that variable it captures nothing, which keeps a full-duplex program from sending.

#define _GNU_SOURCE
#define PIC
#include <alsa/asoundlib.h>
#include <alsa/pcm_external.h>
#include <stdint.h>
#include <sys/timerfd.h>
#include <sys/uio.h>

enum { RATE = 8000, SAMPLE_BYTES = 2 };
static const int64_t SECOND = 1000000000;

struct device {
    snd_pcm_ioplug_t io;
    int file;
    off_t captured;
    // Ticks fall on whole periods of the monotonic clock, so that the far end knows their phase.
    int64_t last_tick;
    snd_pcm_uframes_t position;
};

// Precedes each block in the loudspeaker's file. Times are nanoseconds.
struct block {
    int64_t handed_at, played_at, samples;
};

static int64_t now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * SECOND + time.tv_nsec;
}

static int64_t duration(snd_pcm_uframes_t samples) { return (int64_t)samples * SECOND / RATE; }

static int start(snd_pcm_ioplug_t *io) {
    struct device *device = io->private_data;
    int64_t period = duration(io->period_size);
    device->last_tick = now() / period * period;
    int64_t first = device->last_tick;
    struct itimerspec ticks = {{period / SECOND, period % SECOND}, {first / SECOND, first % SECOND}};
    return device->file < 0 ? 0 : timerfd_settime(io->poll_fd, TFD_TIMER_ABSTIME, &ticks, NULL);
}

static int stop(snd_pcm_ioplug_t *io) { return timerfd_settime(io->poll_fd, 0, &(struct itimerspec){0}, NULL); }

// An empty loudspeaker is ready at once.
static int prepare(snd_pcm_ioplug_t *io) {
    struct device *device = io->private_data;
    device->position = 0;
    struct itimerspec at_once = {.it_value.tv_nsec = io->stream == SND_PCM_STREAM_PLAYBACK};
    return timerfd_settime(io->poll_fd, 0, &at_once, NULL);
}

// Where a real device would underrun or overrun, this one waits.
static snd_pcm_sframes_t pointer(snd_pcm_ioplug_t *io) {
    struct device *device = io->private_data;
    if (device->file >= 0 && (io->state == SND_PCM_STATE_RUNNING || io->state == SND_PCM_STATE_DRAINING)) {
        int64_t ticks = (now() - device->last_tick) / duration(io->period_size);
        snd_pcm_uframes_t most = io->appl_ptr + (io->stream == SND_PCM_STREAM_CAPTURE ? io->buffer_size : 0);
        device->last_tick += ticks * duration(io->period_size);
        device->position += ticks * io->period_size;
        if (device->position > most) device->position = most;
    }
    return device->position;
}

// As with a real device, the descriptor stays ready for as long as another period can be transferred.
static int is_ready(snd_pcm_ioplug_t *io, snd_pcm_uframes_t just_moved) {
    const struct device *device = io->private_data;
    snd_pcm_uframes_t room = io->stream == SND_PCM_STREAM_PLAYBACK ? io->buffer_size : 0;
    uint64_t ticks;
    if (device->position + room >= io->appl_ptr + just_moved + io->period_size) return 1;
    if (read(io->poll_fd, &ticks, sizeof ticks) < 0 && errno != EAGAIN) abort();
    return 0;
}

static int poll_revents(snd_pcm_ioplug_t *io, struct pollfd *polled, unsigned count, unsigned short *events) {
    (void)polled, (void)count;
    pointer(io);
    *events = !is_ready(io, 0) ? 0 : io->stream == SND_PCM_STREAM_PLAYBACK ? POLLOUT : POLLIN;
    return 0;
}

static snd_pcm_sframes_t transfer(snd_pcm_ioplug_t *io, const snd_pcm_channel_area_t *area, snd_pcm_uframes_t offset,
                                  snd_pcm_uframes_t samples) {
    struct device *device = io->private_data;
    struct iovec sound = {(char *)area->addr + offset * SAMPLE_BYTES, samples * SAMPLE_BYTES};
    is_ready(io, samples);
    if (io->stream == SND_PCM_STREAM_PLAYBACK) {
        struct block block = {now(), device->last_tick + duration(io->appl_ptr - device->position), samples};
        if (writev(device->file, (struct iovec[]){{&block, sizeof block}, sound}, 2) < 0) return -errno;
        return samples;
    }
    if (preadv(device->file, &sound, 1, device->captured) < (ssize_t)sound.iov_len) {
        device->captured = 0;
        if (preadv(device->file, &sound, 1, 0) < 0) return -errno;
    }
    device->captured += sound.iov_len;
    return samples;
}

static int close_device(snd_pcm_ioplug_t *io) {
    struct device *device = io->private_data;
    if (device->file >= 0) close(device->file);
    close(io->poll_fd);
    free(device);
    return 0;
}

static const snd_pcm_ioplug_callback_t CALLBACKS = {
    .start = start,
    .stop = stop,
    .prepare = prepare,
    .pointer = pointer,
    .poll_revents = poll_revents,
    .transfer = transfer,
    .close = close_device,
};

static void offer(snd_pcm_ioplug_t *io, int parameter, unsigned value) {
    snd_pcm_ioplug_set_param_list(io, parameter, 1, &value);
}

int _snd_pcm_bench_open(snd_pcm_t **pcm, const char *name, snd_config_t *root, snd_config_t *settings,
                       snd_pcm_stream_t stream, int mode) {
    (void)root, (void)settings;
    struct device *device = calloc(1, sizeof *device);
    if (!device) return -ENOMEM;
    const char *path = getenv(stream == SND_PCM_STREAM_PLAYBACK ? "BENCH_SPEAKER" : "BENCH_MICROPHONE");
    device->file = path ? open(path, stream == SND_PCM_STREAM_PLAYBACK ? O_WRONLY | O_APPEND : O_RDONLY) : -1;
    device->io = (snd_pcm_ioplug_t){
        .version = SND_PCM_IOPLUG_VERSION,
        .name = "benchmark sound device",
        .flags = SND_PCM_IOPLUG_FLAG_MONOTONIC | SND_PCM_IOPLUG_FLAG_BOUNDARY_WA,
        .poll_fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK),
        .poll_events = POLLIN,
        .callback = &CALLBACKS,
        .private_data = device,
    };
    int error = snd_pcm_ioplug_create(&device->io, name, stream, mode);
    if (error < 0) {
        close_device(&device->io);
        return error;
    }
    offer(&device->io, SND_PCM_IOPLUG_HW_ACCESS, SND_PCM_ACCESS_RW_INTERLEAVED);
    offer(&device->io, SND_PCM_IOPLUG_HW_FORMAT, SND_PCM_FORMAT_S16);
    offer(&device->io, SND_PCM_IOPLUG_HW_CHANNELS, 1);
    offer(&device->io, SND_PCM_IOPLUG_HW_RATE, RATE);
    snd_pcm_ioplug_set_param_minmax(&device->io, SND_PCM_IOPLUG_HW_PERIOD_BYTES, 80, 3200);
    snd_pcm_ioplug_set_param_minmax(&device->io, SND_PCM_IOPLUG_HW_PERIODS, 2, 8);
    *pcm = device->io.pcm;
    return 0;
}

SND_PCM_PLUGIN_SYMBOL(bench)
