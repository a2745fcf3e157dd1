/* What a stand-in radio hears: a file of complex floats, looped at its own pace. The environment sets it up.
 *
 * AIR_FILE, AIR_RATE, AIR_CENTRE   the recording
 * AIR_DC                           added to I
 * AIR_LOSE_EVERY, AIR_LOSE         after each so many samples, this many are lost
 * AIR_LOUDER_AT, AIR_LOUDER        from this sample on, the air is so many dB louder
 * AIR_LOG                          a path, to which the radio tells what is done to it
 * AIR_UNPLUGGED                    a path; while it exists, the radio is gone
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

typedef struct {
    float *values;
    long long count, index, since_loss;
    double start_s, tuned_hz, gain_db;
} Air;

static double setting(const char *name) { return getenv(name) ? atof(getenv(name)) : 0; }

static int is_unplugged(void) { return getenv("AIR_UNPLUGGED") && access(getenv("AIR_UNPLUGGED"), F_OK) == 0; }

static void tell(const char *what, double value) {
    FILE *file = getenv("AIR_LOG") ? fopen(getenv("AIR_LOG"), "a") : NULL;
    if (file) fprintf(file, "%s %.10g\n", what, value), fclose(file);
}

static double now_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec * 1e-9;
}

static void air_open(Air *air) {
    FILE *file = fopen(getenv("AIR_FILE"), "rb");
    fseek(file, 0, SEEK_END);
    air->count = ftell(file) / 8;
    air->values = (float *)malloc(air->count * 8);
    rewind(file);
    if (fread(air->values, 8, air->count, file) != (size_t)air->count) abort();
    fclose(file);
    air->index = air->since_loss = 0;
    air->start_s = 0, air->tuned_hz = 0, air->gain_db = 30;
}

/* Returns whether samples were lost just now. */
static int air_loses(Air *air) {
    if (!setting("AIR_LOSE_EVERY") || air->since_loss < setting("AIR_LOSE_EVERY")) return 0;
    air->index += (long long)setting("AIR_LOSE"), air->since_loss = 0;
    return 1;
}

/* At 30 dB the recording has its own level. Tuned far from it, there is only noise. */
static void air_read(Air *air, float *out, long count) {
    double rate = setting("AIR_RATE"), turn = (setting("AIR_CENTRE") - air->tuned_hz) / rate;
    double louder_db = air->index >= setting("AIR_LOUDER_AT") ? setting("AIR_LOUDER") : 0;
    double gain = pow(10, (air->gain_db + louder_db - 30) / 20);
    double dc = setting("AIR_DC"), angle = 2 * M_PI * fmod(turn * air->index, 1);
    double c = gain * cos(angle), s = gain * sin(angle), step_c = cos(2 * M_PI * turn), step_s = sin(2 * M_PI * turn);
    long long at = air->index % air->count;
    if (!air->start_s) air->start_s = now_s();
    for (long n = 0; n < count; n++, at = at + 1 == air->count ? 0 : at + 1) {
        int heard = fabs(turn) < 0.3;
        double i = heard ? air->values[2 * at] : 0.1 * (drand48() - 0.5);
        double q = heard ? air->values[2 * at + 1] : 0.1 * (drand48() - 0.5), next_c = c * step_c - s * step_s;
        out[2 * n] = fmax(-1, fmin(1, i * c - q * s + dc)), out[2 * n + 1] = fmax(-1, fmin(1, i * s + q * c));
        s = c * step_s + s * step_c, c = next_c;
    }
    air->index += count, air->since_loss += count;
    double wait_s = air->start_s + air->index / rate - now_s();
    if (wait_s > 0) usleep((useconds_t)(wait_s * 1e6));
}
