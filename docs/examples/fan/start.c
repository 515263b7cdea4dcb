// What the NDK's crtbegin would give the program.

int main(void);
void __libc_init(void *kernel_arguments, void *unused, int (*main)(void), void *arrays);

__attribute__((used)) static void enter(void *kernel_arguments) {
    static void *no_arrays[6];
    __libc_init(kernel_arguments, 0, main, no_arrays);
}

#ifdef __aarch64__
__asm__(".globl _start\n_start: mov x29, #0\n mov x30, #0\n mov x0, sp\n b enter");
#else
__asm__(".globl _start\n_start: xorl %ebp, %ebp\n movq %rsp, %rdi\n andq $-16, %rsp\n call enter");
#endif
