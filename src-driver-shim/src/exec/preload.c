// Loaded into an Android program by `binder-shim exec`. It stands in for what init and logd would give,
// and under QEMU takes Binder's ioctls past the emulator. It needs no header and no library.

struct piece { const char *start; unsigned long length; };

// Bionic's. They are weak so that the tests can use another linker.
int *__errno(void) __attribute__((weak));
int mallopt(int option, int value) __attribute__((weak));
_Bool android_mallopt(int option, void *value, unsigned long size) __attribute__((weak));

#ifdef __aarch64__
enum { IOCTL = 29, PREAD = 67, WRITEV = 66, CONNECT = 203, OPENAT = 56, FCNTL = 25, PRCTL = 167, SIGACTION = 134 };

static long system_call(long number, long a, long b, long c, long d) {
    register long x8 __asm__("x8") = number, x0 __asm__("x0") = a, x1 __asm__("x1") = b;
    register long x2 __asm__("x2") = c, x3 __asm__("x3") = d;
    __asm__ volatile("svc 0" : "+r"(x0) : "r"(x8), "r"(x1), "r"(x2), "r"(x3) : "memory");
    return x0;
}
#else
enum { IOCTL = 16, PREAD = 17, WRITEV = 20, CONNECT = 42, OPENAT = 257, FCNTL = 72, PRCTL = 157, SIGACTION = 13 };

static long system_call(long number, long a, long b, long c, long d) {
    register long r10 __asm__("r10") = d;
    __asm__ volatile("syscall" : "+a"(number) : "D"(a), "S"(b), "d"(c), "r"(r10) : "rcx", "r11", "memory");
    return number;
}
#endif

static long as_libc_returns(long result) {
    if (result >= 0 || result < -4095) return result;
    if (__errno) *__errno() = -result;
    return -1;
}

static struct piece text(const char *start, unsigned long most) {
    unsigned long length = 0;
    while (length < most && start[length]) length++;
    return (struct piece){start, length};
}

static int is_same(const char *one, const char *other) {
    while (*one && *one == *other) one++, other++;
    return *one == *other;
}

int ioctl(int fd, unsigned request, void *argument) {
#ifdef EMULATED_IOCTL
    // QEMU refuses an ioctl that it does not know, but hands on a pread as it is. Number 0 is dma-buf's.
    if ((request & 0xff00) == 'b' << 8 && (request & 0xff)) {
        // QEMU checks that the byte is writable, and BINDER_THREAD_EXIT has no argument.
        long length = argument != 0;
        return as_libc_returns(system_call(PREAD, fd, (long)argument, length, (long)EMULATED_IOCTL << 32 | request));
    }
#endif
    return as_libc_returns(system_call(IOCTL, fd, request, (long)argument, 0));
}

static int logd = -1;

int connect(int fd, const char *address, unsigned length) {
    enum { AF_UNIX = 1, PATH = 2 };
    if (length > PATH && address[0] == AF_UNIX && is_same(address + PATH, "/dev/socket/logdw")) {
        logd = fd;
        return 0;
    }
    return as_libc_returns(system_call(CONNECT, fd, (long)address, length, 0));
}

static void print(char level, struct piece tag, struct piece message) {
    char start[] = {level, ' '};
    while (message.length && message.start[message.length - 1] == '\n') message.length--;
    struct piece line[] = {{start, 2}, tag, {": ", 2}, message, {"\n", 1}};
    system_call(WRITEV, 2, (long)line, 5, 0);
}

// To logd, liblog writes a header, and then a level, a tag and a message, or else a binary event.
long writev(int fd, const struct piece *pieces, int count) {
    enum { HEADER = 11, EVENTS = 2, STATS = 5, SECURITY = 6 };
    if (fd != logd || count < 1 || pieces[0].length != HEADER) {
        return as_libc_returns(system_call(WRITEV, fd, (long)pieces, count, 0));
    }
    char buffer = pieces[0].start[0];
    if (count == 4 && pieces[1].length == 1 && buffer != EVENTS && buffer != STATS && buffer != SECURITY) {
        char level = "??VDIWEF"[pieces[1].start[0] & 7];
        print(level, text(pieces[2].start, pieces[2].length), text(pieces[3].start, pieces[3].length));
    }
    long total = 0;
    while (count--) total += pieces[count].length;
    return total;
}

// Early programs, and a recovery's, log to the kernel.
int open(const char *path, int flags, unsigned mode) {
    enum { AT_FDCWD = -100, F_DUPFD_CLOEXEC = 1030, ACCESS = 3 };
    if (path && (flags & ACCESS) && is_same(path, "/dev/kmsg")) {
        return as_libc_returns(system_call(FCNTL, 2, F_DUPFD_CLOEXEC, 3, 0));
    }
    // Every program would complain of its absence.
    if (path && is_same(path, "/sys/kernel/tracing/trace_marker")) path = "/dev/null";
    return as_libc_returns(system_call(OPENAT, AT_FDCWD, (long)path, flags, mode));
}

int __open_2(const char *path, int flags) { return open(path, flags, 0); }

// Many daemons exit if this fails.
int __system_property_set(const char *name, const char *value) {
    (void)value;
    print('W', text("binder-shim: there is no init to set this property", -1), text(name, -1));
    return 0;
}

__attribute__((constructor)) static void prepare(int count, char **words) {
    enum { PR_SET_NAME = 15, M_BIONIC_SET_HEAP_TAGGING_LEVEL = -204, M_SET_HEAP_TAGGING_LEVEL = 8 };
    // The linker's handlers would wait for a crash reporter, and then exit with a status of their own.
    const char crashes[] = {4, 5, 6, 7, 8, 11, 16, 31};
    static long default_action[4];
    for (unsigned at = 0; at < sizeof crashes; at++) system_call(SIGACTION, crashes[at], (long)default_action, 0, 8);

    // Otherwise it would be known by the name of the linker, or of the emulator.
    const char *name = count > 0 ? words[0] : "";
    for (const char *at = name; *at; at++) if (*at == '/') name = at + 1;
    system_call(PRCTL, PR_SET_NAME, (long)name, 0, 0);

#ifdef EMULATED_IOCTL
    // Bionic puts a tag in the top byte of what it allocates, and the host's kernel takes no such address.
    int none = 0;
    if (mallopt && !mallopt(M_BIONIC_SET_HEAP_TAGGING_LEVEL, 0) && android_mallopt) {
        android_mallopt(M_SET_HEAP_TAGGING_LEVEL, &none, sizeof none);
    }
#endif
}
