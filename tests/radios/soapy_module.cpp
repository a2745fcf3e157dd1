// A SoapySDR driver, `standin`. It gives the recording's own rate whatever is asked, and times if AIR_STAMPS is set.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <stdexcept>

#include "air.h"

using namespace SoapySDR;

class StandIn : public Device {
    Air air;

  public:
    StandIn() { air_open(&air); }
    ~StandIn() { free(air.values); }
    size_t getNumChannels(const int direction) const override { return direction == SOAPY_SDR_RX; }
    double getSampleRate(const int, const size_t) const override { return setting("AIR_RATE"); }
    RangeList getSampleRateRange(const int, const size_t) const override { return {Range(1e6, 20e6)}; }
    void setFrequency(const int, const size_t, const double hz, const Kwargs &) override { air.tuned_hz = hz; }
    double getFrequency(const int, const size_t) const override { return air.tuned_hz; }
    void setGain(const int, const size_t, const double db) override { air.gain_db = db; }
    Range getGainRange(const int, const size_t) const override { return Range(0, 70); }
    int activateStream(Stream *, const int, const long long, const size_t) override { return 0; }

    Stream *setupStream(const int direction, const std::string &format, const std::vector<size_t> &, const Kwargs &) override {
        if (direction != SOAPY_SDR_RX || format != "CF32") throw std::runtime_error("it only receives floats");
        return reinterpret_cast<Stream *>(this);
    }

    int readStream(Stream *, void *const *buffers, const size_t most, int &flags, long long &time_ns, const long) override {
        if (is_unplugged()) return SOAPY_SDR_STREAM_ERROR;
        if (air_loses(&air)) return SOAPY_SDR_OVERFLOW;
        const long count = std::min<size_t>(most, 32768);
        flags = setting("AIR_STAMPS") ? SOAPY_SDR_HAS_TIME : 0;
        time_ns = llround(air.index * 1e9 / setting("AIR_RATE"));
        air_read(&air, static_cast<float *>(buffers[0]), count);
        return count;
    }
};

static KwargsList find(const Kwargs &) { return is_unplugged() ? KwargsList() : KwargsList{{{"label", "Stand-in"}}}; }

static Device *make(const Kwargs &) {
    if (is_unplugged()) throw std::runtime_error("no such device");
    return new StandIn();
}

static Registry registry("standin", &find, &make, SOAPY_SDR_ABI_VERSION);
