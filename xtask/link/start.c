/* What the NDK's crtbegin and libunwind would give a program, for a link without them. */

extern int main(int, char **, char **);
extern void __libc_init(void *, void *, int (*)(int, char **, char **), void *);

__attribute__((visibility("hidden"))) void *__dso_handle;

/* The dynamic linker has run the constructors, so bionic gets no arrays of them. */
__attribute__((used)) static void enter(void *kernel_arguments) {
    static void *no_arrays[6];
    __libc_init(kernel_arguments, 0, main, no_arrays);
}

/* On arm, bionic keeps eight words of its own before a program's thread-local storage. */
#if defined(__aarch64__)
__asm__(".globl _start\n_start: mov x29, #0\n mov x30, #0\n mov x0, sp\n b enter\n"
        ".section .tdata,\"awT\",@progbits\n.p2align 6\n.text");
#elif defined(__arm__)
__asm__(".globl _start\n.type _start,%function\n_start: mov fp, #0\n mov lr, #0\n mov r0, sp\n b enter\n"
        ".section .tdata,\"awT\",%progbits\n.p2align 5\n.text");
#elif defined(__x86_64__)
__asm__(".globl _start\n_start: xorl %ebp, %ebp\n movq %rsp, %rdi\n andq $-16, %rsp\n call enter");
#endif

/* A panic aborts, so the unwinder would only serve backtraces. This one finds no frames. */
#define NO_FRAMES(name) __attribute__((visibility("hidden"))) long name(void) { return 0; }
NO_FRAMES(_Unwind_Backtrace)
NO_FRAMES(_Unwind_DeleteException)
NO_FRAMES(_Unwind_FindEnclosingFunction)
NO_FRAMES(_Unwind_GetCFA)
NO_FRAMES(_Unwind_GetDataRelBase)
NO_FRAMES(_Unwind_GetIP)
NO_FRAMES(_Unwind_GetIPInfo)
NO_FRAMES(_Unwind_GetLanguageSpecificData)
NO_FRAMES(_Unwind_GetRegionStart)
NO_FRAMES(_Unwind_GetTextRelBase)
NO_FRAMES(_Unwind_RaiseException)
NO_FRAMES(_Unwind_Resume)
NO_FRAMES(_Unwind_SetGR)
NO_FRAMES(_Unwind_SetIP)
#ifdef __arm__
NO_FRAMES(_Unwind_VRS_Get)
NO_FRAMES(_Unwind_VRS_Set)
NO_FRAMES(__aeabi_unwind_cpp_pr0)
NO_FRAMES(__aeabi_unwind_cpp_pr1)
NO_FRAMES(__gnu_unwind_frame)
#endif
