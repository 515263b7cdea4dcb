// A program for the tests of `binder-shim exec` and `boot`. It does as Android's programs do, and needs no libc.
//   ping                  pings the service manager     register NAME [OTHER]  checks for OTHER until it is there,
//   log TEXT              logs as liblog does                                  adds NAME, and serves
//   kmsg TEXT             logs to the kernel            set NAME VALUE         sets a property as bionic does
//   cat FILE              prints FILE                   until TEXT             waits for TEXT among the properties
//   write FILE            makes FILE                    may FROM TO CLASS WHAT asks libselinux
//   exit                  exits with 7                  abort                  dies of SIGABRT
//   break                 writes to address 8           jump                   calls address 0
struct piece { const void *start; unsigned long length; };

// The preload has these.
int ioctl(int fd, unsigned request, void *argument);
int open(const char *path, int flags, unsigned mode);
int connect(int fd, const char *address, unsigned length);
long writev(int fd, const struct piece *pieces, int count);
int selinux_check_access(const char *source, const char *target, const char *class, const char *permission, void *audit);

#ifdef __aarch64__
enum { READ = 63, MMAP = 222, EXIT = 94, KILL = 129, GETPID = 172, SOCKET = 198, FUTEX = 98, PPOLL = 73 };
__asm__(".globl _start\n_start: mov x29, #0\n mov x0, sp\n bl start");
static long call(long number, long a, long b, long c, long d, long e) {
    register long x8 __asm__("x8") = number, x0 __asm__("x0") = a, x1 __asm__("x1") = b, x2 __asm__("x2") = c;
    register long x3 __asm__("x3") = d, x4 __asm__("x4") = e, x5 __asm__("x5") = 0;
    __asm__ volatile("svc 0" : "+r"(x0) : "r"(x8), "r"(x1), "r"(x2), "r"(x3), "r"(x4), "r"(x5) : "memory");
    return x0;
}
// As bionic's heap has.
#define TAGGED(pointer) ((long)(pointer) | 0xb4L << 56)
#else
enum { READ = 0, MMAP = 9, EXIT = 231, KILL = 62, GETPID = 39, SOCKET = 41, FUTEX = 202, PPOLL = 271 };
__asm__(".globl _start\n_start: xor %ebp, %ebp\n mov %rsp, %rdi\n and $-16, %rsp\n call start");
static long call(long number, long a, long b, long c, long d, long e) {
    register long r10 __asm__("r10") = d, r8 __asm__("r8") = e, r9 __asm__("r9") = 0;
    __asm__ volatile("syscall" : "+a"(number) : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9) : "rcx", "r11", "memory");
    return number;
}
#define TAGGED(pointer) ((long)(pointer))
#endif

static unsigned length_of(const char *text) {
    unsigned length = 0;
    while (text[length]) length++;
    return length;
}

enum { BC_TRANSACTION = 0x40406300, BR_TRANSACTION_COMPLETE = 0x7206, BR_REPLY = 0x80407203 };
static int binder;
static unsigned parcel[256], filled;

// Calls the manager with `parcel`, whose one object is at `object`, if any. Returns the reply's count of objects, or -1.
static int transact(unsigned code, long object) {
    static unsigned commands[17] = {BC_TRANSACTION}, events[64];
    static long offsets[1];
    if (!binder && call(MMAP, 0, 1 << 20, 1, 2, binder = open("/dev/binder", 2, 0)) < 0) return -1;
    offsets[0] = object;
    long fields[] = {4 * filled, object ? 8 : 0, (long)parcel, (long)offsets};
    for (int at = 0; at < 8; at++) commands[9 + at] = fields[at / 2] >> 32 * (at % 2);
    commands[5] = code;
    long argument[] = {sizeof commands, 0, TAGGED(commands), sizeof events, 0, TAGGED(events)};
    while (ioctl(binder, 0xc0306201, argument) == 0) {
        for (unsigned at = 0; 4 * at < argument[4]; at += 1 + (events[at] >> 18 & 0xfff)) {
            if (events[at] == BR_REPLY) return events[at + 11] / 8;
            if (events[at] == 0x7205 || events[at] == 0x7211) return -1;
        }
        argument[4] = 0;
    }
    return -1;
}

static void add_text(const char *text) {
    unsigned length = length_of(text);
    parcel[filled++] = length;
    for (unsigned at = 0; at <= length; at += 2) parcel[filled++] = text[at] | (at < length ? text[at + 1] << 16 : 0);
}

// In Android 9's protocol.
static void begin(const char *name) {
    filled = 0;
    parcel[filled++] = 0;
    add_text("android.os.IServiceManager");
    add_text(name);
}

static int serve(const char *name, const char *other) {
    enum { CHECK = 2, ADD = 3, BINDER_TYPE_BINDER = 0x73622a85 };
    while (other && (begin(other), transact(CHECK, 0) < 1)) call(PPOLL, 0, 0, (long)(long[]){0, 50000000}, 0, 0);
    begin(name);
    long object = 4 * filled;
    static const unsigned rest[] = {BINDER_TYPE_BINDER, 0, 8, 0, 8, 0, 0, 8};
    for (int at = 0; at < 8; at++) parcel[filled++] = rest[at];
    if (transact(ADD, object) < 0) return 1;
    // It answers every call with nothing.
    static unsigned looper = 0x630c, reply[17] = {0x40406301}, events[64];
    long argument[] = {4, 0, (long)&looper, sizeof events, 0, (long)events};
    while (ioctl(binder, 0xc0306201, argument) == 0) {
        argument[0] = argument[1] = 0;
        for (unsigned at = 0; 4 * at < argument[4]; at += 1 + (events[at] >> 18 & 0xfff)) {
            if (events[at] == 0x80407202) argument[0] = sizeof reply, argument[2] = (long)reply;
        }
        argument[4] = 0;
    }
    return 1;
}

static int set_property(const char *name, const char *value) {
    unsigned request = 0x20001, lengths[] = {length_of(name), length_of(value)}, status = 1;
    int fd = call(SOCKET, 1, 1, 0, 0, 0);
    connect(fd, "\1\0/dev/socket/property_service", 31);
    writev(fd, (struct piece[]){{&request, 4}, {lengths, 4}, {name, lengths[0]}, {lengths + 1, 4}, {value, lengths[1]}}, 5);
    call(READ, fd, (long)&status, 4, 0, 0);
    return status != 0;
}

// It sleeps on the area's count of changes, so only a wake-up makes it look again.
static int await_text(const char *text) {
    volatile unsigned *header = (unsigned *)call(MMAP, 0, 1 << 16, 1, 1, open("/dev/__properties__", 0, 0));
    for (;;) {
        unsigned changes = header[1];
        for (volatile char *place = (char *)header; place < (char *)header + 128 + header[0]; place++) {
            unsigned at = 0;
            while (text[at] && place[at] == text[at]) at++;
            if (!text[at]) return 0;
        }
        writev(1, &(struct piece){"waiting\n", 8}, 1);
        call(FUTEX, (long)(header + 1), 0, changes, 0, 0);
    }
}

__attribute__((noinline)) static int inner(int *volatile address) { return *address = 1; }
__attribute__((noinline)) static int outer(int (*volatile function)(int *)) { return function((int *)8) + 1; }

__attribute__((noinline)) static int run(char **words) {
    static char bytes[4096];
    switch (words[1][0]) {
    case 'p':
        return transact('_PNG', 0) < 0;
    case 'r':
        return serve(words[2], words[3]);
    case 's':
        return set_property(words[2], words[3]);
    case 'u':
        return await_text(words[2]);
    case 'm':
        return selinux_check_access(words[2], words[3], words[4], words[5], 0) != 0;
    case 'b':
        return outer(inner) + 1;
    case 'j':
        return outer(0) + 1;
    case 'k':
        return writev(open("/dev/kmsg", 1, 0), &(struct piece){words[2], length_of(words[2])}, 1) < 0;
    case 'l': {
        unsigned length = length_of(words[2]) + 1;
        connect(9, "\1\0/dev/socket/logdw", 110);
        return writev(9, (struct piece[]){{bytes, 11}, {"\7", 1}, {"tag", 4}, {words[2], length}}, 4) != 16 + length;
    }
    case 'c': {
        long length = call(READ, open(words[2], 0, 0), (long)bytes, sizeof bytes, 0, 0);
        return length < 0 || writev(1, &(struct piece){bytes, length}, 1) != length;
    }
    case 'w':
        return open(words[2], 0101, 0600) < 0;
    case 'a':
        call(KILL, call(GETPID, 0, 0, 0, 0, 0), 6, 0, 0, 0);
    }
    return 7;
}

__attribute__((used)) static void start(long *stack) { call(EXIT, run((char **)stack + 1), 0, 0, 0, 0); }
