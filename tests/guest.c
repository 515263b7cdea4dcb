// A program for the tests of `binder-shim exec`. It does as Android's programs do, and needs no libc.
//   guest ping       pings the service manager        guest log     logs as liblog does
//   guest cat FILE   prints FILE                      guest write FILE
//   guest exit       exits with 7                     guest abort   dies of SIGABRT
struct piece { const void *start; unsigned long length; };

// The preload has these.
int ioctl(int fd, unsigned request, void *argument);
int open(const char *path, int flags, unsigned mode);
int connect(int fd, const char *address, unsigned length);
long writev(int fd, const struct piece *pieces, int count);

#ifdef __aarch64__
enum { READ = 63, MMAP = 222, EXIT = 94, KILL = 129, GETPID = 172 };
__asm__(".globl _start\n_start: mov x0, sp\n bl start");
static long call(long number, long a, long b, long c, long d, long e) {
    register long x8 __asm__("x8") = number, x0 __asm__("x0") = a, x1 __asm__("x1") = b, x2 __asm__("x2") = c;
    register long x3 __asm__("x3") = d, x4 __asm__("x4") = e, x5 __asm__("x5") = 0;
    __asm__ volatile("svc 0" : "+r"(x0) : "r"(x8), "r"(x1), "r"(x2), "r"(x3), "r"(x4), "r"(x5) : "memory");
    return x0;
}
// As bionic's heap has.
#define TAGGED(pointer) ((long)(pointer) | 0xb4L << 56)
#else
enum { READ = 0, MMAP = 9, EXIT = 231, KILL = 62, GETPID = 39 };
__asm__(".globl _start\n_start: mov %rsp, %rdi\n and $-16, %rsp\n call start");
static long call(long number, long a, long b, long c, long d, long e) {
    register long r10 __asm__("r10") = d, r8 __asm__("r8") = e, r9 __asm__("r9") = 0;
    __asm__ volatile("syscall" : "+a"(number) : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9) : "rcx", "r11", "memory");
    return number;
}
#define TAGGED(pointer) ((long)(pointer))
#endif

static int ping(void) {
    enum { BC_TRANSACTION = 0x40406300, BR_TRANSACTION_COMPLETE = 0x7206, BR_REPLY = 0x80407203 };
    static unsigned commands[17] = {BC_TRANSACTION, 0, 0, 0, 0, '_PNG'}, events[64];
    int fd = open("/dev/binder", 2, 0);
    if (call(MMAP, 0, 1 << 16, 1, 2, fd) < 0) return 1;
    long argument[] = {sizeof commands, 0, TAGGED(commands), sizeof events, 0, TAGGED(events)};
    while (ioctl(fd, 0xc0306201, argument) == 0 && events[1] == BR_TRANSACTION_COMPLETE) {
        for (int at = 2; at < 4; at++) if (events[at] == BR_REPLY) return 0;
    }
    return 1;
}

static int run(char **words) {
    static char bytes[4096];
    switch (words[1][0]) {
    case 'p':
        return ping();
    case 'l':
        connect(9, "\1\0/dev/socket/logdw", 110);
        return writev(9, (struct piece[]){{bytes, 11}, {"\7", 1}, {"tag", 4}, {"Check failed", 13}}, 4) != 29;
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
