// A HAL for the guide, with one bug. The `aidl` compiler and the NDK's headers would write most of this.

typedef struct Binder Binder;
typedef struct Parcel Parcel;
void *AIBinder_Class_define(const char *descriptor, void *create, void *destroy, void *transact);
Binder *AIBinder_new(void *class, void *arguments);
_Bool AIBinder_associateClass(Binder *binder, void *class);
void AIBinder_markVintfStability(Binder *binder);
int AIBinder_prepareTransaction(Binder *binder, Parcel **in);
int AIBinder_transact(Binder *binder, unsigned code, Parcel **in, Parcel **out, unsigned flags);
int AParcel_readInt32(const Parcel *parcel, int *value);
int AParcel_writeInt32(Parcel *parcel, int value);
void AParcel_delete(Parcel *parcel);
int AServiceManager_addService(Binder *binder, const char *name);
Binder *AServiceManager_waitForService(const char *name);
void ABinderProcess_startThreadPool(void);
void ABinderProcess_joinThreadPool(void);
void *fopen(const char *path, const char *mode);
int fprintf(void *file, const char *format, ...);
int fclose(void *file);

enum { FIRST_METHOD = 1, NO_EXCEPTION = 0, UNKNOWN_TRANSACTION = -74 };

static void *nothing(void) { return 0; }

static int read_celsius(void) {
    static void *class;
    if (!class) class = AIBinder_Class_define("example.thermometer.IThermometer", nothing, nothing, nothing);
    Binder *thermometer = AServiceManager_waitForService("example.thermometer.IThermometer/default");
    AIBinder_associateClass(thermometer, class);
    Parcel *in, *out;
    int exception, celsius = 100;
    if (AIBinder_prepareTransaction(thermometer, &in) || AIBinder_transact(thermometer, FIRST_METHOD, &in, &out, 0)) {
        return celsius;
    }
    if (!AParcel_readInt32(out, &exception) && exception == NO_EXCEPTION) AParcel_readInt32(out, &celsius);
    AParcel_delete(out);
    return celsius;
}

static void set_speed(int percent) {
    void *file = fopen("/sys/class/fan/speed", "w");
    fprintf(file, "%d\n", percent);
    fclose(file);
}

static int on_transact(Binder *binder, unsigned code, const Parcel *in, Parcel *out) {
    if (code != FIRST_METHOD) return UNKNOWN_TRANSACTION;
    int percent = read_celsius() > 60 ? 100 : 20;
    set_speed(percent);
    AParcel_writeInt32(out, NO_EXCEPTION);
    return AParcel_writeInt32(out, percent);
}

int main(void) {
    Binder *fan = AIBinder_new(AIBinder_Class_define("example.fan.IFan", nothing, nothing, on_transact), 0);
    AIBinder_markVintfStability(fan);
    if (AServiceManager_addService(fan, "example.fan.IFan/default") != 0) return 1;
    ABinderProcess_startThreadPool();
    ABinderProcess_joinThreadPool();
    return 1;
}
