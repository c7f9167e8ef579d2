// A SoapySDR driver that plays a cf32 file, and is then unplugged.
// Its arguments: file; overflow_at and overflow_samples, to skip some; stamps, to give the time of each read;
// clock_hz, which it divides.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <cmath>
#include <complex>
#include <fstream>
#include <stdexcept>

using SoapySDR::Kwargs;
using Sample = std::complex<float>;

class Bench : public SoapySDR::Device {
    Kwargs args;
    std::ifstream file;
    double rate = 1e6, frequency = 100e6, gain = 0;
    bool is_automatic = false;
    long long position = 0;

public:
    explicit Bench(const Kwargs &given) : args(given), file(args["file"], std::ios::binary) {
        if (!file) throw std::runtime_error("no such bench");
        args.insert({{"overflow_at", "-1"}, {"clock_hz", "8e6"}});
    }

    // Like a real radio, it can only divide its clock.
    void setSampleRate(int, size_t, double asked) override {
        const double clock = std::stod(args["clock_hz"]);
        rate = clock / std::round(clock / asked);
    }
    double getSampleRate(int, size_t) const override { return rate; }
    void setFrequency(int, size_t, double asked, const Kwargs &) override {
        if (asked > 2e9) throw std::runtime_error("the tuner ends at 2 GHz");
        frequency = asked;
    }
    double getFrequency(int, size_t) const override { return frequency; }
    bool hasGainMode(int, size_t) const override { return true; }
    void setGainMode(int, size_t, bool automatic) override { is_automatic = automatic; }
    void setGain(int, size_t, double asked) override { gain = is_automatic ? gain : asked; }
    double getGain(int, size_t) const override { return gain; }

    SoapySDR::Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &,
                                  const Kwargs &) override {
        if (direction != SOAPY_SDR_RX || format != "CF32") throw std::runtime_error("it only receives CF32");
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t room, int &flags, long long &time_ns, long) override {
        if (position == std::stoll(args["overflow_at"])) {
            position += std::stoll(args["overflow_samples"]);
            file.seekg(position * sizeof(Sample));
            return SOAPY_SDR_OVERFLOW;
        }
        file.read(static_cast<char *>(buffers[0]), std::min<size_t>(room, 1000) * sizeof(Sample));
        const int count = file.gcount() / sizeof(Sample);
        flags = args.count("stamps") ? SOAPY_SDR_HAS_TIME : 0;
        time_ns = 1700000000000000000LL + std::llround(position * 1e9 / rate);
        position += count;
        return count ? count : SOAPY_SDR_STREAM_ERROR;
    }
};

static SoapySDR::Registry bench(
    "bench", [](const Kwargs &) { return SoapySDR::KwargsList{{}}; },
    [](const Kwargs &args) -> SoapySDR::Device * { return new Bench(args); }, SOAPY_SDR_ABI_VERSION);

// The same under an RTL-SDR's name, for commands that give no other argument.
static SoapySDR::Registry dongle(
    "rtlsdr", [](const Kwargs &) { return SoapySDR::KwargsList{{{"file", "dongle.cf32"}, {"clock_hz", "28.672e6"}}}; },
    [](const Kwargs &args) -> SoapySDR::Device * { return new Bench(args); }, SOAPY_SDR_ABI_VERSION);

// Another driver, which kalep must never ask to search.
static SoapySDR::Registry bystander(
    "bystander", [](const Kwargs &) -> SoapySDR::KwargsList { std::abort(); },
    [](const Kwargs &) -> SoapySDR::Device * { std::abort(); }, SOAPY_SDR_ABI_VERSION);
