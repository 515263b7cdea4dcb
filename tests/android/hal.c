// A stable HAL, or its client, on the image's own libbinder_ndk.
//   PROGRAM serve NAME    adds NAME, and aborts if it cannot, as AOSP's HALs do
//   PROGRAM wait NAME     waits for NAME
int strcmp(const char *, const char *);
void __android_log_assert(const char *condition, const char *tag, const char *format, ...);
void *AIBinder_Class_define(const char *descriptor, void *create, void *destroy, void *transact);
void *AIBinder_new(void *class, void *arguments);
void AIBinder_markVintfStability(void *binder);
int AServiceManager_addService(void *binder, const char *name);
void *AServiceManager_waitForService(const char *name);
void ABinderProcess_joinThreadPool(void);

#ifdef IMPORT
// What a client that is built from AIDL imports.
extern char generated_code __asm__(IMPORT) __attribute__((weak));
void *const keep __attribute__((used)) = &generated_code;
#endif

static void *nothing(void) { return 0; }

int main(int count, char **words) {
    if (count != 3) return 2;
    if (strcmp(words[1], "wait") == 0) return !AServiceManager_waitForService(words[2]);
    void *binder = AIBinder_new(AIBinder_Class_define("lab.IAny", nothing, nothing, nothing), 0);
    AIBinder_markVintfStability(binder);
    int status = AServiceManager_addService(binder, words[2]);
    if (status != 0) __android_log_assert("added", "hal", "Check failed: status == STATUS_OK (status=%d)", status);
    ABinderProcess_joinThreadPool();
    return 1;
}
