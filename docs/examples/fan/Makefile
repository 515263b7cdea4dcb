# Builds the HAL with no NDK. For an x86-64 image, run `make ARCH=x86_64`.
ARCH = aarch64
CLANG = clang --target=$(ARCH)-linux-android30 -fuse-ld=lld -nostdlib -ffreestanding

overlay/vendor/bin/hw/fan: fan.c start.c out/libc.so out/libbinder_ndk.so
	@mkdir -p $(@D)
	@$(CLANG) -g -fPIE -pie -Wl,--unresolved-symbols=ignore-all $^ -o $@

# An empty library puts its name into the program, and the image's linker then finds the real one.
out/%.so:
	@mkdir -p $(@D)
	@$(CLANG) -shared -Wl,-soname,$(@F) -x c /dev/null -o $@
