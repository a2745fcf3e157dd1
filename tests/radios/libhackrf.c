/* A stand-in for libhackrf, under the real SoapyHackRF. There is a HackRF only if AIR_HACKRF is set. */
#include <pthread.h>
#include <stdint.h>
#include <string.h>

#include "air.h"

typedef struct {
    void *device;
    int8_t *buffer;
    int buffer_length, valid_length;
    void *rx_context, *tx_context;
} Transfer;

typedef struct {
    char **serials;
    int *boards, *indices, count;
} DeviceList;

enum { BUFFER_BYTES = 262144 };
static Air air;
static double lna_db, vga_db, amp_db;
static volatile int streaming;
static pthread_t thread;
static int (*take)(Transfer *);

static int set_gains(void) { return air.gain_db = lna_db + vga_db + amp_db, 0; }

static void *stream(void *context) {
    static float values[BUFFER_BYTES];
    static int8_t bytes[BUFFER_BYTES];
    while (streaming) {
        air_read(&air, values, BUFFER_BYTES / 2);
        for (int at = 0; at < BUFFER_BYTES; at++) bytes[at] = lrintf(values[at] * 127);
        take(&(Transfer){&air, bytes, BUFFER_BYTES, BUFFER_BYTES, context});
    }
    return NULL;
}

DeviceList *hackrf_device_list(void) {
    static char *serials[] = {"1"};
    static int zeros[1];
    static DeviceList list = {serials, zeros, zeros};
    return list.count = (int)setting("AIR_HACKRF"), &list;
}

int hackrf_start_rx(void *device, int (*callback)(Transfer *), void *context) {
    return take = callback, streaming = 1, pthread_create(&thread, NULL, stream, context);
}

int hackrf_stop_rx(void *device) { return streaming ? (streaming = 0, pthread_join(thread, NULL)) : 0; }
int hackrf_is_streaming(void *device) { return streaming ? 1 : -1004; }
int hackrf_device_list_open(DeviceList *list, int index, void **device) { return *device = &air, 0; }
int hackrf_open_by_serial(const char *serial, void **device) { return air_open(&air), *device = &air, 0; }
int hackrf_set_freq(void *device, uint64_t hz) { return air.tuned_hz = hz, 0; }
int hackrf_set_lna_gain(void *device, uint32_t db) { return db > 40 ? -2 : (lna_db = db & ~7, set_gains()); }
int hackrf_set_vga_gain(void *device, uint32_t db) { return db > 62 ? -2 : (vga_db = db & ~1, set_gains()); }
int hackrf_set_amp_enable(void *device, uint8_t on) { return tell("amplifier", on), amp_db = 14 * on, set_gains(); }
int hackrf_set_antenna_enable(void *device, uint8_t on) { return tell("bias", on), 0; }
int hackrf_set_baseband_filter_bandwidth(void *device, uint32_t hz) { return tell("filter", hz), 0; }
uint32_t hackrf_compute_baseband_filter_bw(uint32_t hz) { return hz; }
uint32_t hackrf_compute_baseband_filter_bw_round_down_lt(uint32_t hz) { return hz; }
int hackrf_board_id_read(void *device, uint8_t *board) { return *board = 2, 0; }
int hackrf_board_partid_serialno_read(void *device, uint32_t *numbers) { return memset(numbers, 0, 24), 0; }
int hackrf_version_string_read(void *device, char *version, uint8_t most) { return strcpy(version, "1"), 0; }
const char *hackrf_board_id_name(int board) { return "HackRF One"; }
const char *hackrf_error_name(int error) { return "error"; }

#define DOES_NOTHING(name) \
    int hackrf_##name(void) { return 0; }
DOES_NOTHING(init) DOES_NOTHING(exit) DOES_NOTHING(close) DOES_NOTHING(device_list_free) DOES_NOTHING(set_sample_rate)
DOES_NOTHING(set_txvga_gain) DOES_NOTHING(si5351c_read) DOES_NOTHING(start_tx) DOES_NOTHING(stop_tx)
