/* Preloaded, it ends a program as soon as the linker has bound every symbol, with status 77. */
__attribute__((constructor)) static void stop(void) {
#if defined(__aarch64__)
    __asm__ volatile("mov x0, 77; mov x8, 94; svc 0");
#elif defined(__arm__)
    __asm__ volatile("mov r0, #77; mov r7, #248; svc 0");
#else
    __asm__ volatile("mov $77, %edi; mov $231, %eax; syscall");
#endif
}
