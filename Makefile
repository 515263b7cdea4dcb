# `make run` needs only Rust. The rest install the Debian packages that they lack.
CARGO ?= cargo
PREFIX ?= /usr/local
PRODUCT = -p servicemanager -p svcmgr -p binder-shim
CHECKED = --locked --profile checked
EVERYTHING = --workspace --features servicemanager/selinux
# With --tests it takes the libraries that the unit tests were built from.
BUILD_PROGRAMS = $(CARGO) build $(CHECKED) $(EVERYTHING) --bins --tests
TEST_PACKAGES = qemu-system-x86 busybox-static cpio xz-utils secilc libselinux1-dev libclang-dev pkg-config \
	adb checkpolicy m4 shellcheck systemd clang lld llvm e2fsprogs erofs-utils android-sdk-libsparse-utils zip \
	qemu-user gdb-multiarch libc6-arm64-cross dpkg-dev lintian fakeroot
NEWER_KERNEL = linux-image-6.12-amd64
# Real configuration files from AOSP. Their tests say so when the directory is absent.
SAMPLES ?= $(wildcard $(CURDIR)/../shared/samples)
# AOSP's `lunch` exports OUT too, and means the product's own output by it.
ifeq ($(origin OUT) $(OUT),environment $(ANDROID_PRODUCT_OUT))
unexport OUT
endif

.PHONY: run build install demo check lint lint-fuzz test test-unit test-shim test-kernel test-selinux test-shipping bench soak dist deb
.PHONY: android test-android test-init test-linker test-laptop test-interfaces test-compilers packages build-checked build-measured
.PHONY: bench-android bench-images bench-exec bench-interfaces

run: build
	@PATH="$(CURDIR)/target/release:$$PATH" binder-shim run -- scripts/tour

build:
	$(CARGO) build --locked --release $(PRODUCT)

install:
	install -D -t $(DESTDIR)$(PREFIX)/bin $(addprefix target/release/,servicemanager svcmgr binder-shim)

# Takes RELEASE and ARCH, or ROOT, which is an Android image: a directory, an .img or a zip.
android:
	@$(CARGO) run --quiet $(CHECKED) -p xtask -- android

demo: build-checked
	tests/vm/run --selinux 'sh /bin/demo'

# Enough for most changes, with no virtual machine.
check: lint test-unit target/tools/bin/rsb_hub
	$(BUILD_PROGRAMS)
	SAMPLES="$(SAMPLES)" ONCE=yes tests/on-shim $(ONLY)

lint: packages
	$(CARGO) fmt --all --check
	$(CARGO) clippy $(CHECKED) -p servicemanager -- -D warnings
	$(CARGO) clippy $(CHECKED) $(EVERYTHING) --all-targets -- -D warnings

# libFuzzer itself is only needed to link.
lint-fuzz:
	$(CARGO) fmt --manifest-path tests/fuzz/Cargo.toml --check
	CUSTOM_LIBFUZZER_PATH=/absent/libfuzzer.a CARGO_PROFILE_DEV_DEBUG=false \
		$(CARGO) clippy --locked --manifest-path tests/fuzz/Cargo.toml -- -D warnings

# The unit tests go first: they replace the programs that the others run.
# On a busy host, a guest's two processors would spend most of their time waiting for each other.
test: test-unit
	VM_CPUS=1 $(MAKE) -j3 --output-sync=target test-kernel test-selinux test-shipping test-shim

test-unit: packages
	$(CARGO) test $(CHECKED) $(EVERYTHING)

test-shim: build-checked
	SAMPLES="$(SAMPLES)" tests/on-shim $(ONLY)

test-kernel: build-checked
	KERNEL=$(NEWER_KERNEL) tests/vm/run 'suite kernel $(ONLY)'

# The second pass is with the daemon that reaches SELinux as on Android.
test-selinux: build-checked
	tests/vm/run --selinux 'suite selinux $(ONLY) && cp /selinuxfs/* /bin && suite selinux $(or $(ONLY),selinux::)'

test-shipping: build-checked
	tests/shipping/run

# These are not part of `test`: five need an image, and the last rustup or micromamba.
test-android:
	@tests/android/run "$(ROOT)" $(PROPS)
	@tests/android/init "$(ROOT)" $(PROPS)
	@$(if $(CHAIN),tests/android/chain "$(ROOT)")

test-init:
	@tests/android/init "$(ROOT)" $(PROPS)

test-linker:
	@tests/android/linker "$(ROOT)" $(PROPS)

test-laptop: build-checked
	@PATH="$(CURDIR)/target/checked:$$PATH" tests/android/laptop "$(ROOT)"

test-interfaces:
	$(CARGO) build $(CHECKED) -p svcmgr
	PATH="$(CURDIR)/target/checked:$$PATH" tests/compare-interfaces "$(ROOT)" "$(AIDL)"

test-compilers:
	tests/compilers

bench: build-measured target/tools-measured/bin/rsb_hub
	tests/bench

bench-android:
	@tests/android/bench "$(ROOT)"

bench-images: build-measured
	PATH="$(CURDIR)/target/measured:$$PATH" tests/bench-images "$(ROOT)"

bench-exec: build-measured
	PATH="$(CURDIR)/target/measured:$$PATH" tests/bench-exec "$(ROOT)"

bench-interfaces: build-measured
	PATH="$(CURDIR)/target/measured:$$PATH" tests/bench-interfaces "$(ROOT)"

soak: build-measured
	BIN=target/measured VM_TIMEOUT=3600 tests/vm/run --selinux 'soak $(CALLS)'

dist:
	scripts/dist

deb: build
	scripts/deb target/release

packages:
	@scripts/need-packages $(TEST_PACKAGES)

# Other people's programs: unoptimised for the tests, to build sooner, and optimised to be measured.
RSBINDER_TOOLS = --locked --version '^0.12' --bin rsb_hub --bin rsb_service rsbinder-tools
target/tools/bin/rsb_hub:
	CARGO_PROFILE_DEV_DEBUG=false $(CARGO) install --debug --root target/tools $(RSBINDER_TOOLS)

target/tools-measured/bin/rsb_hub:
	$(CARGO) install --root target/tools-measured $(RSBINDER_TOOLS)

# The guests also need a daemon without SELinux, and one that reaches it as on Android.
build-checked: packages target/tools/bin/rsb_hub
	$(CARGO) build $(CHECKED) -p servicemanager
	install -D target/checked/servicemanager target/plain/servicemanager
	$(CARGO) build $(CHECKED) --workspace --bin servicemanager --features servicemanager/_selinuxfs
	install -D target/checked/servicemanager target/selinuxfs/servicemanager
	$(BUILD_PROGRAMS)

build-measured: build-checked
	$(CARGO) build --locked --profile measured -p servicemanager
	install -D target/measured/servicemanager target/plain-measured/servicemanager
	$(CARGO) build --locked --profile measured --workspace --features servicemanager/selinux
