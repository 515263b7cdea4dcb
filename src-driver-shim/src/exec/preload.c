// Loaded into an Android program by `binder-shim exec`. It stands in for logd, for the crash reporter and
// for the kernel's SELinux, and under QEMU takes Binder's ioctls past the emulator. It needs no header and
// no library.

struct piece { const char *start; unsigned long length; };

// Bionic's. They are weak so that the tests can use another linker.
int *__errno(void) __attribute__((weak));
int mallopt(int option, int value) __attribute__((weak));
_Bool android_mallopt(int option, void *value, unsigned long size) __attribute__((weak));
char *getenv(const char *name) __attribute__((weak));
char *strdup(const char *text) __attribute__((weak));

#ifdef __aarch64__
#define MACHINE "arm64"
enum {
    READ = 63, WRITE = 64, WRITEV = 66, PREAD = 67, OPENAT = 56, CLOSE = 57, DUP3 = 24, FCNTL = 25, IOCTL = 29, SOCKET = 198,
    CONNECT = 203, PRCTL = 167, SIGACTION = 134, SIGPROCMASK = 135, GETPID = 172, GETTID = 178, TGKILL = 131,
    CLONE = 220, EXECVE = 221, WAIT4 = 260, EXIT = 94, PPOLL = 73, READLINKAT = 78
};

static long system_call(long number, long a, long b, long c, long d) {
    register long x8 __asm__("x8") = number, x0 __asm__("x0") = a, x1 __asm__("x1") = b;
    register long x2 __asm__("x2") = c, x3 __asm__("x3") = d;
    __asm__ volatile("svc 0" : "+r"(x0) : "r"(x8), "r"(x1), "r"(x2), "r"(x3) : "memory");
    return x0;
}
#else
#define MACHINE "x86-64"
enum {
    READ = 0, WRITE = 1, WRITEV = 20, PREAD = 17, OPENAT = 257, CLOSE = 3, DUP3 = 292, FCNTL = 72, IOCTL = 16, SOCKET = 41,
    CONNECT = 42, PRCTL = 157, SIGACTION = 13, SIGPROCMASK = 14, GETPID = 39, GETTID = 186, TGKILL = 234,
    CLONE = 56, EXECVE = 59, WAIT4 = 61, EXIT = 231, PPOLL = 271, READLINKAT = 267
};

static long system_call(long number, long a, long b, long c, long d) {
    register long r10 __asm__("r10") = d;
    __asm__ volatile("syscall" : "+a"(number) : "D"(a), "S"(b), "d"(c), "r"(r10) : "rcx", "r11", "memory");
    return number;
}
#endif

enum { AT_FDCWD = -100, AF_UNIX = 1, STDERR = 2, EINTR = 4 };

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

// The log. Its text is escaped as `Escaped::lines` does it, and each of its lines has the level and the tag.

struct line { char bytes[1024]; unsigned long length; };

static void flush(struct line *line) {
    system_call(WRITEV, STDERR, (long)&(struct piece){line->bytes, line->length}, 1, 0);
    line->length = 0;
}

static void add(struct line *line, struct piece piece) {
    if (line->length + piece.length > sizeof line->bytes) flush(line);
    for (unsigned long at = 0; at < piece.length; at++) line->bytes[line->length++] = piece.start[at];
}

// The digits end where `end` is.
static char *digits(char *end, unsigned long number, unsigned base) {
    do *--end = "0123456789abcdef"[number % base];
    while (number /= base);
    return end;
}

static int is_unsafe(unsigned c) {
    return (c < 0x20 && c != '\t') || (c >= 0x7f && c < 0xa0) || c == 0x61c || (c >= 0x200b && c <= 0x200f) ||
           (c >= 0x2028 && c <= 0x202e) || (c >= 0x2060 && c <= 0x2069) || c == 0xfeff;
}

// Returns the length of the first character, or 0 if it is not UTF-8.
static unsigned long decode(struct piece piece, unsigned *c) {
    static const unsigned least[] = {0, 0, 0x80, 0x800, 0x10000};
    unsigned char first = piece.start[0];
    unsigned long length = first < 0x80 ? 1 : first < 0xc0 ? 0 : first < 0xe0 ? 2 : first < 0xf0 ? 3 : first < 0xf5 ? 4 : 0;
    if (length == 0 || length > piece.length) return 0;
    *c = length == 1 ? first : first & 0x7f >> length;
    for (unsigned long at = 1; at < length; at++) {
        if ((piece.start[at] & 0xc0) != 0x80) return 0;
        *c = *c << 6 | (piece.start[at] & 0x3f);
    }
    return *c < least[length] ? 0 : length;
}

static void add_escaped(struct line *line, struct piece piece) {
    while (piece.length) {
        unsigned c;
        unsigned long length = decode(piece, &c);
        char number[9] = {[8] = '}'};
        if (length == 0) {
            add(line, text("\xef\xbf\xbd", 3));
            length = 1;
        } else if (c == '\r' || c == '\n') {
            add(line, text(c == '\r' ? "\\r" : "\\n", 2));
        } else if (is_unsafe(c)) {
            char *start = digits(number + 8, c, 16);
            add(line, text("\\u{", 3));
            add(line, (struct piece){start, number + 9 - start});
        } else {
            add(line, (struct piece){piece.start, length});
        }
        piece.start += length, piece.length -= length;
    }
}

static void print(char level, struct piece tag, struct piece message) {
    struct line line;
    line.length = 0;
    while (message.length) {
        unsigned long length = 0;
        while (length < message.length && message.start[length] != '\n') length++;
        add(&line, (struct piece){(char[]){level, ' '}, 2});
        add_escaped(&line, tag);
        add(&line, text(": ", 2));
        add_escaped(&line, (struct piece){message.start, length});
        add(&line, text("\n", 1));
        flush(&line);
        length += length < message.length;
        message.start += length, message.length -= length;
    }
}

static int logd = -1;

int connect(int fd, const char *address, unsigned length) {
    enum { PATH = 2 };
    if (length > PATH && address[0] == AF_UNIX && is_same(address + PATH, "/dev/socket/logdw")) {
        logd = fd;
        return 0;
    }
    return as_libc_returns(system_call(CONNECT, fd, (long)address, length, 0));
}

// To logd, liblog writes a header, and then a level, a tag and a message, or else a binary event.
static void print_for_logd(const struct piece *pieces, int count) {
    enum { EVENTS = 2, STATS = 5, SECURITY = 6 };
    char buffer = pieces[0].start[0];
    if (count == 4 && pieces[1].length == 1 && buffer != EVENTS && buffer != STATS && buffer != SECURITY) {
        char level = "??VDIWEF"[pieces[1].start[0] & 7];
        print(level, text(pieces[2].start, pieces[2].length), text(pieces[3].start, pieces[3].length));
    }
}

// Early programs, and a recovery's, log to the kernel. They get a null device, which is known by these
// flags once its number may have become another file's.
enum { O_WRONLY = 01, O_APPEND = 02000, O_NONBLOCK = 04000, O_DSYNC = 010000, O_CLOEXEC = 02000000 };
enum { KMSG_FLAGS = O_WRONLY | O_APPEND | O_NONBLOCK | O_DSYNC };
static int kmsg = -1;

static int is_kmsg(int fd) {
    enum { F_GETFL = 3 };
    return fd >= 0 && fd == kmsg && (system_call(FCNTL, fd, F_GETFL, 0, 0) & KMSG_FLAGS) == KMSG_FLAGS;
}

// A record is as in `<3>tag: text`.
static void print_for_kmsg(const struct piece *pieces, int count) {
    for (int at = 0; at < count; at++) {
        struct piece record = pieces[at];
        char level = 'I';
        if (record.length > 3 && record.start[0] == '<' && record.start[2] == '>') {
            level = "FFFEWIID"[record.start[1] & 7];
            record.start += 3, record.length -= 3;
        }
        print(level, text("kmsg", 4), record);
    }
}

long writev(int fd, const struct piece *pieces, int count) {
    enum { HEADER = 11 };
    if (fd == logd && count > 0 && pieces[0].length == HEADER) {
        print_for_logd(pieces, count);
    } else if (is_kmsg(fd)) {
        print_for_kmsg(pieces, count);
    } else {
        return as_libc_returns(system_call(WRITEV, fd, (long)pieces, count, 0));
    }
    long total = 0;
    while (count-- > 0) total += pieces[count].length;
    return total;
}

long write(int fd, const char *bytes, unsigned long length) {
    if (is_kmsg(fd)) print_for_kmsg(&(struct piece){bytes, length}, 1);
    return as_libc_returns(system_call(WRITE, fd, (long)bytes, length, 0));
}

int open(const char *path, int flags, unsigned mode) {
    enum { ACCESS = 3 };
    if (path && (flags & ACCESS) && is_same(path, "/dev/kmsg")) {
        return kmsg = as_libc_returns(system_call(OPENAT, AT_FDCWD, (long)"/dev/null", KMSG_FLAGS | O_CLOEXEC, 0));
    }
    // Every program would complain of its absence.
    if (path && is_same(path, "/sys/kernel/tracing/trace_marker")) path = "/dev/null";
    return as_libc_returns(system_call(OPENAT, AT_FDCWD, (long)path, flags, mode));
}

int __open_2(const char *path, int flags) { return open(path, flags, 0); }

static const char *program = "";

// The kernel would name the linker, and tests look for their data beside their program.
long readlink(const char *path, char *into, unsigned long room) {
    if (!path || program[0] != '/' || !is_same(path, "/proc/self/exe")) {
        return as_libc_returns(system_call(READLINKAT, AT_FDCWD, (long)path, (long)into, room));
    }
    unsigned long length = text(program, room).length;
    for (unsigned long at = 0; at < length; at++) into[at] = program[at];
    return length;
}

// The namespace has one user, so no file can be given to another. Nor does QEMU take a seccomp filter.
int chown(const char *path, unsigned user, unsigned group) { return 0; }
int lchown(const char *path, unsigned user, unsigned group) { return 0; }
int fchown(int fd, unsigned user, unsigned group) { return 0; }
int fchownat(int directory, const char *path, unsigned user, unsigned group, int flags) { return 0; }
void minijail_enter(const void *jail) {}

// libselinux. There is no selinuxfs, so `world/requests.rs` takes the questions.

int selinux_status_open(int fallback) { return 0; }
int selinux_status_updated(void) { return 0; }

int getpidcon(int pid, char **context) {
    const char *own = pid == system_call(GETPID, 0, 0, 0, 0) ? getenv("BINDER_SHIM_LABEL") : 0;
    *context = strdup(own ? own : "u:r:unlabeled:s0");
    return *context ? 0 : -1;
}

int getcon(char **context) { return getpidcon(system_call(GETPID, 0, 0, 0, 0), context); }

int selinux_check_access(const char *source, const char *target, const char *class, const char *permission, void *audit) {
    enum { SOCK_STREAM = 1, EACCES = 13 };
    static const char address[] = "\1\0/dev/socket/property_service";
    static const unsigned check_access = 0x62690002;
    const char *texts[] = {source, target, class, permission};
    unsigned lengths[4], status = 1;
    struct piece request[9];
    request[0] = (struct piece){(const char *)&check_access, 4};
    for (int at = 0; at < 4; at++) {
        request[2 * at + 2] = text(texts[at] ? texts[at] : "", 4096);
        lengths[at] = request[2 * at + 2].length;
        request[2 * at + 1] = (struct piece){(const char *)&lengths[at], 4};
    }
    int fd = system_call(SOCKET, AF_UNIX, SOCK_STREAM | O_CLOEXEC, 0, 0);
    if (system_call(CONNECT, fd, (long)address, sizeof address, 0) == 0 && system_call(WRITEV, fd, (long)request, 9, 0) > 0) {
        while (system_call(READ, fd, (long)&status, 4, 0) == -EINTR) {}
    }
    system_call(CLOSE, fd, 0, 0, 0);
    return as_libc_returns(status == 0 ? 0 : -EACCES);
}

// A crash. The linker's handlers would wait for Android's reporter, and then exit with a status of their own.

static void handle(int signal, void *handler) {
    enum { SA_SIGINFO = 4, SA_RESTORER = 0x04000000, SA_ONSTACK = 0x08000000 };
    // The handler never returns, so it needs no restorer. All signals wait while it runs.
    long action[] = {(long)handler, SA_SIGINFO | SA_RESTORER | SA_ONSTACK, 0, -1};
    system_call(SIGACTION, signal, (long)action, 0, 8);
}

// `crash/` is the other half.
static void report(void *details, void *context) {
    enum { SIGCHLD = 17, PR_SET_DUMPABLE = 4 };
    static char numbers[3][24];
    const char *words[] = {
        "/dev/.shim/binder-shim", "report-crash", MACHINE, digits(numbers[0] + 23, system_call(GETTID, 0, 0, 0, 0), 10),
        digits(numbers[1] + 23, (long)details, 10), digits(numbers[2] + 23, (long)context, 10), "--", program, 0,
    };
    // Only a process itself may always open these. QEMU would make up its own /proc/self/maps.
    system_call(PRCTL, PR_SET_DUMPABLE, 1, 0, 0);
    int memory = system_call(OPENAT, AT_FDCWD, (long)"/proc/self/mem", 0, 0);
    int maps = system_call(OPENAT, AT_FDCWD, (long)"/proc/thread-self/maps", 0, 0);
    long child = system_call(CLONE, SIGCHLD, 0, 0, 0);
    if (child == 0) {
        system_call(DUP3, memory, 0, 0, 0);
        system_call(DUP3, maps, 1, 0, 0);
        system_call(EXECVE, (long)words[0], (long)words, (long)&words[8], 0);
        system_call(EXIT, 1, 0, 0, 0);
    }
    while (child > 0 && system_call(WAIT4, child, 0, 0, 0) == -EINTR) {}
}

static void crash(int signal, void *details, void *context) {
    enum { SIG_UNBLOCK = 1 };
    static char has_crashed;
    // A second thread waits for the first to end the program.
    if (__atomic_test_and_set(&has_crashed, __ATOMIC_SEQ_CST)) for (;;) system_call(PPOLL, 0, 0, 0, 0);
    report(details, context);
    // QEMU would say it once more, and speak of a core that it has not dumped.
    system_call(CLOSE, STDERR, 0, 0, 0);
    handle(signal, 0);
    system_call(SIGPROCMASK, SIG_UNBLOCK, (long)&(long){1L << (signal - 1)}, 0, 8);
    system_call(TGKILL, system_call(GETPID, 0, 0, 0, 0), system_call(GETTID, 0, 0, 0, 0), signal, 0);
}

__attribute__((constructor)) static void prepare(int count, char **words) {
    enum { PR_SET_NAME = 15, M_BIONIC_SET_HEAP_TAGGING_LEVEL = -204, M_SET_HEAP_TAGGING_LEVEL = 8 };
    static const char crashes[] = {4, 5, 6, 7, 8, 11, 16, 31};
    for (unsigned at = 0; at < sizeof crashes; at++) handle(crashes[at], crash);

    // Otherwise it would be known by the name of the linker, or of the emulator.
    if (count > 0) program = words[0];
    const char *name = program;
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
