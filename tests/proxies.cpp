// Proxies for lab.fan.IFan, as AIDL's compiler makes them for the NDK, and for lab.ILamp with libbinder.
// They are only compiled, so each header is reduced to the names that matter.

#ifndef SPEED_CODE
#define SPEED_CODE 2
#endif
#ifndef SPEED_TYPE
#define SPEED_TYPE int
#endif

namespace std { inline namespace __1 {
template <class T> struct allocator {};
template <class T> struct char_traits {};
template <class C, class T = char_traits<C>, class A = allocator<C>> struct basic_string { C* text; int length; };
template <class T, class A = allocator<T>> struct vector { T* first; int length; };
template <class T, decltype(sizeof 0) N> struct array { T all[N]; };
template <class T> struct shared_ptr { T* object; };
using string = basic_string<char>;
}}

struct AParcel;
struct AIBinder;
extern "C" {
int AIBinder_prepareTransaction(AIBinder*, AParcel**);
int AIBinder_transact(AIBinder*, unsigned code, AParcel** request, AParcel** reply, unsigned flags);
int AParcel_readStatusHeader(AParcel*, void**);
int AParcel_readInt32(AParcel*, int*);
int AParcel_readStrongBinder(AParcel*, void*);
int AParcel_writeBool(AParcel*, bool);
int AParcel_writeByte(AParcel*, signed char);
int AParcel_writeByteArray(AParcel*, const unsigned char*, int);
int AParcel_writeFloat(AParcel*, float);
int AParcel_writeInt32(AParcel*, int);
int AParcel_writeInt64(AParcel*, long);
int AParcel_writeString(AParcel*, const char*, int);
void* AStatus_fromStatus(int);
}

namespace ndk { struct ScopedAStatus { void* status; ~ScopedAStatus(); }; }

#define NDK_CALL(code, flags, writes, reads)                                      \
    {                                                                             \
        AParcel *request, *reply;                                                 \
        void* header;                                                             \
        int error = AIBinder_prepareTransaction(remote, &request);                \
        error = error ?: writes;                                                  \
        error = error ?: AIBinder_transact(remote, code, &request, &reply, flags); \
        error = error ?: AParcel_readStatusHeader(reply, &header);                \
        error = error ?: reads;                                                   \
        return {AStatus_fromStatus(error)};                                       \
    }
#define INT(value) AParcel_writeInt32(request, value)

namespace aidl::lab::fan {
const char* descriptor = "lab.fan.IFan";
enum class Mode : signed char {};
struct Curve { int writeToParcel(AParcel*) const; };
struct ISession;

// The virtual table is in no order of the codes.
struct BpFan {
    using Status = ndk::ScopedAStatus;
    virtual Status far();
    virtual Status getSpeed(int* result);
    virtual Status setSpeed(SPEED_TYPE speed);
    virtual Status tune(bool, Mode, float, long, const std::string&);
    virtual Status unlock(const std::vector<unsigned char>& key);
    virtual Status openSession(std::shared_ptr<ISession>* result);
    virtual Status many(int, int, int, int, int, int, int, int, int);
    virtual Status setCurve(const Curve&);
    virtual Status fill(std::vector<int>* out);
    virtual Status swapped(int, int);
    virtual Status padded(int);
    virtual Status either(bool);
    virtual Status local();
    virtual Status setAddress(const std::array<unsigned char, 6>&);
    AIBinder* remote;
};

BpFan::Status BpFan::far() NDK_CALL(0x123456, 0x10000000, 0, 0)
BpFan::Status BpFan::getSpeed(int* result) NDK_CALL(1, 0, 0, AParcel_readInt32(reply, result))
BpFan::Status BpFan::setSpeed(SPEED_TYPE speed) NDK_CALL(SPEED_CODE, 1, INT(speed), 0)
BpFan::Status BpFan::tune(bool on, Mode mode, float ratio, long period, const std::string& name)
    NDK_CALL(3, 0,
             AParcel_writeBool(request, on) ?: AParcel_writeByte(request, (signed char)mode)
                 ?: AParcel_writeFloat(request, ratio) ?: AParcel_writeInt64(request, period)
                 ?: AParcel_writeString(request, name.text, name.length),
             0)
BpFan::Status BpFan::unlock(const std::vector<unsigned char>& key)
    NDK_CALL(4, 0x20, AParcel_writeByteArray(request, key.first, key.length), 0)
BpFan::Status BpFan::openSession(std::shared_ptr<ISession>* result)
    NDK_CALL(5, 0, 0, AParcel_readStrongBinder(reply, result))
BpFan::Status BpFan::many(int a, int b, int c, int d, int e, int f, int g, int h, int i)
    NDK_CALL(6, 0, INT(a) ?: INT(b) ?: INT(c) ?: INT(d) ?: INT(e) ?: INT(f) ?: INT(g) ?: INT(h) ?: INT(i), 0)
BpFan::Status BpFan::setCurve(const Curve& curve) NDK_CALL(7, 0, INT(1) ?: curve.writeToParcel(request), 0)
BpFan::Status BpFan::fill(std::vector<int>* out) NDK_CALL(8, 0, INT(out->length), 0)
BpFan::Status BpFan::swapped(int a, int b) NDK_CALL(9, 0, INT(b) ?: INT(a), 0)
BpFan::Status BpFan::padded(int a) NDK_CALL(10, 0, INT(a) ?: INT(0), 0)
BpFan::Status BpFan::either(bool which) NDK_CALL(which ? 11 : 40, 0, 0, 0)
BpFan::Status BpFan::setAddress(const std::array<unsigned char, 6>& address)
    NDK_CALL(12, 0, AParcel_writeByteArray(request, address.all, 6), 0)
BpFan::Status BpFan::local() { return {AStatus_fromStatus(0)}; }
}

namespace android {
struct String16 { char16_t* text; };
struct Parcel {
    Parcel();
    ~Parcel();
    int writeInterfaceToken(const char16_t*, unsigned long);
    int writeInt32(int);
    int writeString16(const String16&);
    int readBool(bool*) const;
    long fields[15];
};
struct IBinder {
    virtual void query(), descriptor(), isAlive(), ping(), dump();
    virtual int transact(unsigned code, const Parcel& request, Parcel* reply, unsigned flags);
};
namespace binder { struct Status { static Status fromStatusT(int); ~Status(); }; }
}

namespace lab {
// As with the option `gen_log`.
void log(int, const android::String16&);

struct BpLamp {
    virtual android::binder::Status light(int level, const android::String16& colour, bool* result);
    virtual int byHand(int level);
    android::IBinder* remote;
};

android::binder::Status BpLamp::light(int level, const android::String16& colour, bool* result) {
    android::Parcel request, reply;
    log(level, colour);
    int error = request.writeInterfaceToken(u"lab.ILamp", 9);
    error = error ?: request.writeInt32(level) ?: request.writeString16(colour);
    error = error ?: remote->transact(7, request, &reply, 0) ?: reply.readBool(result);
    return android::binder::Status::fromStatusT(error);
}

int BpLamp::byHand(int level) {
    android::Parcel request;
    request.writeInt32(level);
    return remote->transact(3, request, nullptr, 1);
}
}
