// A SoapySDR driver, `standin`. It gives the recording's own rate whatever is asked, and times if AIR_STAMPS is set.
// AIR_LIKE makes it act as another driver's source does: sdrplay, pluto or lime.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <stdexcept>

#include "air.h"

using namespace SoapySDR;
using Names = std::vector<std::string>;

static bool like(const char *name) { return getenv("AIR_LIKE") && getenv("AIR_LIKE") == std::string(name); }

class StandIn : public Device {
    Air air;
    double if_reduction_db = 40, lna_reduction_db = 0;
    std::string port = like("lime") ? "NONE" : "";

  public:
    StandIn() { air_open(&air); }
    ~StandIn() { free(air.values); }
    size_t getNumChannels(const int direction) const override { return direction == SOAPY_SDR_RX; }
    double getSampleRate(const int, const size_t) const override { return setting("AIR_RATE"); }
    RangeList getSampleRateRange(const int, const size_t) const override { return {Range(1e6, 20e6)}; }
    void setFrequency(const int, const size_t, const double hz, const Kwargs &) override { air.tuned_hz = hz; }
    double getFrequency(const int, const size_t) const override { return air.tuned_hz; }
    void setSampleRate(const int, const size_t, const double hz) override { tell("rate", hz); }
    std::string getDriverKey() const override { return like("pluto") ? "PlutoSDR" : ""; }
    Names listAntennas(const int, const size_t) const override { return like("lime") ? Names{"NONE", "LNAH", "LNAL", "LNAW"} : Names{}; }
    void setAntenna(const int, const size_t, const std::string &name) override { port = name; }
    std::string getAntenna(const int, const size_t) const override { return port; }
    Names listGains(const int, const size_t) const override { return like("sdrplay") ? Names{"IFGR", "RFGR"} : Names{}; }

    // An SDRplay leaves its overall gain to SoapySDR, which shares it among the stages.
    void setGain(const int direction, const size_t channel, const double db) override {
        like("sdrplay") ? Device::setGain(direction, channel, db) : void(air.gain_db = db);
    }

    Range getGainRange(const int direction, const size_t channel) const override {
        return like("sdrplay") ? Device::getGainRange(direction, channel) : Range(0, 70);
    }

    Range getGainRange(const int, const size_t, const std::string &name) const override {
        return name == "IFGR" ? Range(20, 59) : Range(0, 9);
    }

    void setGain(const int, const size_t, const std::string &name, const double value) override {
        static const double states_db[] = {0, 7, 13, 19, 20, 27, 33, 39, 45, 64};
        name == "IFGR" ? if_reduction_db = value : lna_reduction_db = states_db[int(value)];
        air.gain_db = 110 - if_reduction_db - lna_reduction_db;
    }

    int activateStream(Stream *, const int, const long long, const size_t) override { return 0; }

    Stream *setupStream(const int direction, const std::string &format, const std::vector<size_t> &, const Kwargs &) override {
        if (direction != SOAPY_SDR_RX || format != "CF32") throw std::runtime_error("it only receives floats");
        return reinterpret_cast<Stream *>(this);
    }

    int readStream(Stream *, void *const *buffers, const size_t most, int &flags, long long &time_ns, const long) override {
        if (is_unplugged()) return SOAPY_SDR_STREAM_ERROR;
        if (air_loses(&air) && !like("pluto")) return SOAPY_SDR_OVERFLOW;
        const long count = std::min<size_t>(most, 32768);
        flags = setting("AIR_STAMPS") ? SOAPY_SDR_HAS_TIME : 0;
        time_ns = llround(air.index * 1e9 / setting("AIR_RATE"));
        air_read(&air, static_cast<float *>(buffers[0]), count);
        if (like("lime") && port != "LNAW") std::fill_n(static_cast<float *>(buffers[0]), 2 * count, 0.0f);
        return count;
    }
};

static KwargsList find(const Kwargs &) { return is_unplugged() ? KwargsList() : KwargsList{{{"label", "Stand-in"}}}; }

static Device *make(const Kwargs &) {
    if (is_unplugged()) throw std::runtime_error("no such device");
    return new StandIn();
}

static Registry registry("standin", &find, &make, SOAPY_SDR_ABI_VERSION);
