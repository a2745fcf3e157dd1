/* A stand-in for libusb with one RTL-SDR on it, under the real librtlsdr. It keeps the chips' registers, and hears what
 * they say.
 *
 * AIR_TUNER        R820T by default; E4000; V4, an R828D with the Blog V4's crystal; or V4L
 * AIR_OPEN_ERROR   what opening it returns
 */
#include <libusb-1.0/libusb.h>
#include <pthread.h>
#include <string.h>

#include "air.h"

enum { DEMODULATOR = 0, SYSTEM = 2, I2C = 6, GPIO_OUT = 0x3001, MOST_TRANSFERS = 64 };
static const double CRYSTAL_HZ = 28.8e6;

static Air air;
static unsigned char tuner[256], tuner_pointer, demodulator[16][256], system_block[256];
static struct libusb_transfer *pending[MOST_TRANSFERS];
static int pending_count;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static int tuner_is(const char *name) { return getenv("AIR_TUNER") && !strcmp(getenv("AIR_TUNER"), name); }

static int tuner_address(void) { return tuner_is("E4000") ? 0xc8 : tuner_is("V4") ? 0x74 : 0x34; }

static void follow_e4000(void) {
    static const int dividers[16] = {2, 4, 6, 8, 0, 0, 0, 0, 0, 8, 12, 16, 24, 32, 40, 48};
    air.tuned_hz = CRYSTAL_HZ * (tuner[0x09] + (tuner[0x0a] | tuner[0x0b] << 8) / 65536.0) / dividers[tuner[0x0d] & 15];
}

/* The steps of its two amplifiers are those that librtlsdr gives as measured, in tenths of a dB. */
static void follow_r82xx(void) {
    static const int lna[] = {0, 9, 22, 62, 100, 113, 144, 166, 192, 223, 249, 263, 282, 287, 322, 335};
    static const int mixer[] = {0, 5, 15, 25, 44, 53, 63, 88, 105, 115, 123, 139, 152, 158, 161, 153};
    double ratio = 4 * (tuner[0x14] & 63) + (tuner[0x14] >> 6) + 13 + (tuner[0x15] | tuner[0x16] << 8) / 65536.0;
    int shift = (demodulator[1][0x19] & 63) << 16 | demodulator[1][0x1a] << 8 | demodulator[1][0x1b];
    air.tuned_hz = 2 * CRYSTAL_HZ * ratio / (2 << (tuner[0x10] >> 5)) - (-shift & 0x3fffff) * CRYSTAL_HZ / (1 << 22);
    int manual = tuner[0x05] & 16 && !(tuner[0x07] & 16) && !(tuner[0x0c] & 16);
    double gain_db = manual ? (lna[tuner[0x05] & 15] + mixer[tuner[0x07] & 15]) / 10.0 : 30; /* an AGC levels all */
    if (gain_db != air.gain_db && air.start_s) tell("gain", gain_db);
    air.gain_db = gain_db;
}

/* An R82xx is read from its start, with the bits reversed: its name, that its PLL is locked, and two calibrations. */
static unsigned char tuner_register(int at) {
    if (tuner_is("E4000")) return tuner_pointer == 0x02 ? 0x40 : tuner[tuner_pointer] | (tuner_pointer == 0x07);
    return at == 0 ? 0x69 : at == 2 ? 0x02 : at == 4 ? (tuner_is("V4") ? 0x18 : 0x14) : 0;
}

int libusb_control_transfer(libusb_device_handle *handle, uint8_t type, uint8_t request, uint16_t value, uint16_t index,
                            unsigned char *data, uint16_t length, unsigned int timeout) {
    int block = index >> 8, reads = type & LIBUSB_ENDPOINT_IN, powered = system_block[GPIO_OUT & 255] & 1;
    if (is_unplugged()) return LIBUSB_ERROR_NO_DEVICE;
    if (block == I2C && value != tuner_address()) return LIBUSB_ERROR_PIPE;
    unsigned char *kept = block == DEMODULATOR ? &demodulator[index & 15][value >> 8]
                          : block == SYSTEM    ? &system_block[value & 255]
                                               : NULL;
    if (reads) {
        for (int at = 0; at < length; at++) data[at] = block == I2C ? tuner_register(at) : kept ? kept[at] : 0;
        return length;
    }
    if (block == I2C) memcpy(&tuner[tuner_pointer = data[0]], data + 1, length - 1);
    if (kept) memcpy(kept, data, length);
    if (powered != (system_block[GPIO_OUT & 255] & 1)) tell("bias", !powered);
    /* Only once the library has finished with the tuner, and closed the gate to it. */
    if (!(demodulator[1][0x01] & 8)) tuner_is("E4000") ? follow_e4000() : follow_r82xx();
    return length;
}

int libusb_submit_transfer(struct libusb_transfer *transfer) {
    pthread_mutex_lock(&lock);
    transfer->status = LIBUSB_TRANSFER_COMPLETED, pending[pending_count++] = transfer;
    return pthread_mutex_unlock(&lock);
}

int libusb_cancel_transfer(struct libusb_transfer *transfer) {
    for (int at = 0; at < pending_count; at++)
        if (pending[at] == transfer) return transfer->status = LIBUSB_TRANSFER_CANCELLED, 0;
    return LIBUSB_ERROR_NOT_FOUND;
}

/* In short stretches, so that a setting takes hold in the middle of a buffer. */
static void fill(struct libusb_transfer *transfer) {
    float values[8192];
    air_loses(&air);
    for (int done = 0; done < transfer->length; done += 8192) {
        air_read(&air, values, 4096);
        for (int at = 0; at < 8192; at++) transfer->buffer[done + at] = fmin(255, values[at] * 128 + 128.5);
    }
    transfer->actual_length = transfer->length;
}

int libusb_handle_events_timeout_completed(libusb_context *context, struct timeval *wait, int *completed) {
    int at = 0;
    while (at < pending_count && pending[at]->status != LIBUSB_TRANSFER_CANCELLED) at++;
    if (at == pending_count) at = 0;
    if (!pending_count || (pending[at]->status != LIBUSB_TRANSFER_CANCELLED && !wait->tv_sec)) return 0;
    pthread_mutex_lock(&lock);
    struct libusb_transfer *transfer = pending[at];
    memmove(pending + at, pending + at + 1, (--pending_count - at) * sizeof *pending);
    pthread_mutex_unlock(&lock);
    if (transfer->status == LIBUSB_TRANSFER_COMPLETED && is_unplugged()) transfer->status = LIBUSB_TRANSFER_NO_DEVICE;
    if (transfer->status == LIBUSB_TRANSFER_COMPLETED) fill(transfer);
    transfer->callback(transfer);
    if (!pending_count) air.start_s = air.index = 0;
    return 0;
}

int libusb_open(libusb_device *device, libusb_device_handle **handle) {
    if (setting("AIR_OPEN_ERROR")) return (int)setting("AIR_OPEN_ERROR");
    if (!air.values) air_open(&air);
    return *handle = (libusb_device_handle *)device, 0;
}

ssize_t libusb_get_device_list(libusb_context *context, libusb_device ***list) {
    static libusb_device *devices[] = {(libusb_device *)&air, NULL};
    return *list = devices, !is_unplugged();
}

int libusb_get_device_descriptor(libusb_device *device, struct libusb_device_descriptor *descriptor) {
    *descriptor = (struct libusb_device_descriptor){
        .idVendor = 0x0bda, .idProduct = 0x2838, .iManufacturer = 1, .iProduct = 2, .iSerialNumber = 3};
    return 0;
}

int libusb_get_string_descriptor_ascii(libusb_device_handle *handle, uint8_t index, unsigned char *text, int most) {
    const char *blog = tuner_is("V4") ? "Blog V4" : tuner_is("V4L") ? "Blog V4L" : NULL;
    const char *texts[] = {"", blog ? "RTLSDRBlog" : "Realtek", blog ? blog : "RTL2838UHIDIR", "00000001"};
    return snprintf((char *)text, most, "%s", texts[index]);
}

libusb_device *libusb_get_device(libusb_device_handle *handle) { return (libusb_device *)handle; }
struct libusb_transfer *libusb_alloc_transfer(int packets) { return calloc(1, sizeof(struct libusb_transfer)); }
void libusb_free_transfer(struct libusb_transfer *transfer) { free(transfer); }
unsigned char *libusb_dev_mem_alloc(libusb_device_handle *handle, size_t length) { return NULL; }
int libusb_init(libusb_context **context) { return 0; }
void libusb_exit(libusb_context *context) {}
void libusb_close(libusb_device_handle *handle) {}
void libusb_free_device_list(libusb_device **list, int unreference) {}
int libusb_kernel_driver_active(libusb_device_handle *handle, int interface) { return 0; }
int libusb_claim_interface(libusb_device_handle *handle, int interface) { return 0; }
int libusb_release_interface(libusb_device_handle *handle, int interface) { return 0; }
int libusb_attach_kernel_driver(libusb_device_handle *handle, int interface) { return 0; }
int libusb_reset_device(libusb_device_handle *handle) { return 0; }
