// A SoapySDR module for tests. It passes each call, as a line of text, to the fake device in fake_sdrs.py.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <cstdio>
#include <cstring>
#include <stdexcept>
#include <sys/socket.h>
#include <sys/un.h>

using SoapySDR::Kwargs;
using SoapySDR::Stream;

class Relay : public SoapySDR::Device {
    int fd = socket(AF_UNIX, SOCK_STREAM, 0);
    FILE *replies = fdopen(fd, "rb");
    size_t receivers = 0;

    double number() const {
        double value;
        if (fread(&value, sizeof value, 1, replies) != 1) throw std::runtime_error("the fake device has gone");
        return value;
    }
    double call(const char *name, double a = 0, double b = 0, double c = 0) const {
        dprintf(fd, "%s %.17g %.17g %.17g\n", name, a, b, c);
        return number();
    }

  public:
    explicit Relay(const Kwargs &args) {
        sockaddr_un address{AF_UNIX, {}};
        strncpy(address.sun_path, args.at("socket").c_str(), sizeof address.sun_path - 1);
        if (connect(fd, (sockaddr *)&address, sizeof address)) throw std::runtime_error("no fake device");
    }
    void setSampleRate(int, size_t, double rate) override { call("set_rate", rate); }
    double getSampleRate(int, size_t) const override { return call("get_rate"); }
    void setFrequency(int, size_t receiver, double hz, const Kwargs &) override { call("tune", receiver, hz); }
    double getFrequency(int, size_t) const override { return call("get_frequency"); }
    bool hasGainMode(int, size_t) const override { return true; }
    void setGainMode(int, size_t receiver, bool automatic) override { call("set_automatic", receiver, automatic); }
    void setGain(int, size_t receiver, double db) override { call("set_gain", receiver, db); }
    bool hasHardwareTime(const std::string &) const override { return call("has_time"); }
    long long getHardwareTime(const std::string &) const override { return call("get_time"); }
    Stream *setupStream(int, const std::string &, const std::vector<size_t> &chosen, const Kwargs &) override {
        receivers = chosen.size();
        return (Stream *)this;
    }
    int activateStream(Stream *, int flags, long long ns, size_t count) override { return call("activate", flags, ns, count); }
    int deactivateStream(Stream *, int, long long) override { return call("deactivate"); }
    int readStream(Stream *, void *const *buffers, size_t most, int &flags, long long &ns, long) override {
        int count = call("read", most, receivers);
        if (count <= 0) return count;
        flags = number();
        ns = number();
        for (size_t receiver = 0; receiver < receivers; receiver++)
            if (fread(buffers[receiver], 2 * sizeof(float), count, replies) != size_t(count)) return SOAPY_SDR_CORRUPTION;
        return count;
    }
};

static SoapySDR::Registry entry(
    "fake", [](const Kwargs &args) { return SoapySDR::KwargsList{args}; },
    [](const Kwargs &args) -> SoapySDR::Device * { return new Relay(args); }, SOAPY_SDR_ABI_VERSION);
