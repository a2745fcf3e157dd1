/* A stand-in for librtlsdr, under pyrtlsdr or rtl_tcp. AIR_OPEN_ERROR is what opening it returns. */
#include <stdint.h>
#include <string.h>

#include "air.h"

static Air air;
static volatile int cancelled;

uint32_t rtlsdr_get_device_count(void) { return !is_unplugged(); }
const char *rtlsdr_get_device_name(uint32_t index) { return "Stand-in RTL2832U"; }

int rtlsdr_get_device_usb_strings(uint32_t index, char *maker, char *product, char *serial) {
    if (maker) strcpy(maker, "none"), strcpy(product, "stand-in");
    strcpy(serial, "1");
    return 0;
}

int rtlsdr_open(void **device, uint32_t index) {
    if (setting("AIR_OPEN_ERROR")) return (int)setting("AIR_OPEN_ERROR");
    air_open(&air), *device = &air;
    return 0;
}

int rtlsdr_close(void *device) { return free(air.values), 0; }
int rtlsdr_set_center_freq(void *device, uint32_t hz) { return hz > 1900000000 ? -1 : (air.tuned_hz = hz, 0); }
int rtlsdr_set_tuner_gain(void *device, int tenths) { return air.gain_db = tenths / 10.0, 0; }
int rtlsdr_get_tuner_type(void *device) { return 5; }
int rtlsdr_cancel_async(void *device) { return cancelled = 1, 0; }

int rtlsdr_get_tuner_gains(void *device, int *gains) {
    for (int at = 0; gains && at < 26; at++) gains[at] = 20 * at;
    return 26;
}

int rtlsdr_read_async(void *device, void (*take)(unsigned char *, uint32_t, void *), void *context, uint32_t buffers,
                      uint32_t size) {
    size = size ? size : 262144;
    float *values = malloc(size * sizeof(float));
    unsigned char *bytes = malloc(size);
    air.start_s = air.index = 0;
    for (cancelled = 0; !cancelled && !is_unplugged(); take(bytes, size, context)) {
        air_loses(&air), air_read(&air, values, size / 2);
        for (uint32_t at = 0; at < size; at++) bytes[at] = (unsigned char)fmin(255, values[at] * 128 + 128.5);
    }
    free(values), free(bytes);
    return cancelled ? 0 : -4;
}

#define DOES_NOTHING(name) \
    int rtlsdr_##name(void) { return 0; }
DOES_NOTHING(get_index_by_serial) DOES_NOTHING(get_center_freq) DOES_NOTHING(set_freq_correction)
DOES_NOTHING(get_freq_correction) DOES_NOTHING(get_tuner_gain) DOES_NOTHING(set_tuner_gain_mode)
DOES_NOTHING(set_agc_mode) DOES_NOTHING(set_direct_sampling) DOES_NOTHING(set_dithering) DOES_NOTHING(set_gpio_output)
DOES_NOTHING(set_gpio_input) DOES_NOTHING(set_gpio_bit) DOES_NOTHING(get_gpio_bit) DOES_NOTHING(set_gpio_byte)
DOES_NOTHING(get_gpio_byte) DOES_NOTHING(set_gpio_status) DOES_NOTHING(set_sample_rate) DOES_NOTHING(get_sample_rate)
DOES_NOTHING(reset_buffer) DOES_NOTHING(read_sync) DOES_NOTHING(wait_async) DOES_NOTHING(set_bias_tee)
DOES_NOTHING(set_xtal_freq) DOES_NOTHING(get_xtal_freq) DOES_NOTHING(set_testmode) DOES_NOTHING(set_offset_tuning)
DOES_NOTHING(set_tuner_if_gain)
