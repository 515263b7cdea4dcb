# Only `make test` and `make packages` install system packages. The rest name what they lack and stop.
CARGO ?= cargo
PREFIX ?= /usr/local
PRODUCT = -p servicemanager -p svcmgr -p binder-shim
CHECKED = --locked --profile checked
WORKSPACE = --workspace --features black-box/extras
EVERYTHING = $(WORKSPACE) --features servicemanager/selinux
NEED = @scripts/need-packages
SELINUX_PACKAGES = libselinux1-dev libclang-dev
HOST_PACKAGES = secilc libsepol2 clang lld llvm e2fsprogs erofs-utils android-sdk-libsparse-utils zip xz-utils \
	qemu-user gdb-multiarch libc6-arm64-cross valgrind
GUEST_PACKAGES = qemu-system-x86 busybox-static cpio xz-utils secilc
SHIPPING_PACKAGES = adb checkpolicy m4 shellcheck systemd dpkg-dev lintian fakeroot git
NEWER_KERNEL = linux-image-6.12-amd64
# Real configuration files from AOSP, which are no part of the project.
SAMPLES ?= $(wildcard $(CURDIR)/../shared/samples)
# On the host, a scenario fails if it cannot run, unless it has one of these needs. The guests have the first three.
LEFT_OUT = Kernel Selinux $(if $(filter 0,$(shell id -u)),,Root) $(if $(SAMPLES),,Samples)
WITH_TOOLS = PATH="$(CURDIR)/target/tools/bin:$$PATH" $(if $(SAMPLES),SAMPLES="$(SAMPLES)")
# AOSP's `lunch` exports OUT too, and means the product's own output by it.
ifeq ($(origin OUT) $(OUT),environment $(ANDROID_PRODUCT_OUT))
unexport OUT
endif

.PHONY: run build install demo check lint lint-fuzz doc deny test test-cargo test-shim test-kernel test-selinux test-shipping bench soak dist deb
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

demo:
	$(NEED) $(GUEST_PACKAGES)
	$(MAKE) build-checked
	tests/vm/run --selinux 'sh /bin/demo'

# Enough for most changes, with no virtual machine. A scenario that lacks something is ignored.
check: lint target/tools/bin/rsb_hub
	$(WITH_TOOLS) $(CARGO) test $(CHECKED) $(EVERYTHING) -- --test-threads 4 $(or $(ONLY),--skip growth::)

lint:
	$(NEED) $(SELINUX_PACKAGES)
	$(CARGO) fmt --all --check
	$(CARGO) clippy $(CHECKED) -p servicemanager -- -D warnings
	$(CARGO) clippy $(CHECKED) $(EVERYTHING) --all-targets -- -D warnings

doc:
	$(NEED) $(SELINUX_PACKAGES)
	RUSTDOCFLAGS="-D warnings" $(CARGO) doc $(CHECKED) $(EVERYTHING) --no-deps --lib

deny: target/deny/bin/cargo-deny
	$< --locked check licenses sources

# libFuzzer itself is only needed to link.
lint-fuzz:
	$(CARGO) fmt --manifest-path tests/fuzz/Cargo.toml --check
	CUSTOM_LIBFUZZER_PATH=/absent/libfuzzer.a CARGO_PROFILE_DEV_DEBUG=false \
		$(CARGO) clippy --locked --manifest-path tests/fuzz/Cargo.toml -- -D warnings

# `cargo test` goes first, since it replaces the programs that the others run.
# On a busy host, a guest's two processors would spend most of their time waiting for each other.
test: packages
	$(MAKE) test-cargo
	VM_CPUS=1 $(MAKE) -j3 --output-sync=target test-kernel test-selinux test-shipping test-shim

test-cargo: target/tools/bin/rsb_hub
	$(NEED) $(SELINUX_PACKAGES) $(HOST_PACKAGES)
	@echo "This leaves out the scenarios that need any of these:" $(LEFT_OUT)
	$(WITH_TOOLS) LEAVE_OUT="$(LEFT_OUT)" $(CARGO) test $(CHECKED) $(EVERYTHING) -- --test-threads 3 $(ONLY)

test-shim: build-checked
	$(NEED) $(HOST_PACKAGES)
	LEAVE_OUT="$(LEFT_OUT)" tests/on-shim $(ONLY)

test-kernel: build-checked
	KERNEL=$(NEWER_KERNEL) tests/vm/run 'suite $(ONLY)'

# The second pass is with the daemon that reaches SELinux as on Android.
test-selinux: build-checked
	tests/vm/run --selinux 'suite $(ONLY) && cp /selinuxfs/* /bin && suite $(or $(ONLY),selinux::)'

test-shipping: build-checked
	$(NEED) $(SHIPPING_PACKAGES)
	tests/shipping/run

# These are not part of `test`: they need an Android image, or older compilers.
test-android:
	@tests/android/run "$(ROOT)" $(PROPS)
	@tests/android/init "$(ROOT)" $(PROPS)
	@$(if $(CHAIN),tests/android/chain "$(ROOT)")

test-init:
	@tests/android/init "$(ROOT)" $(PROPS)

test-linker:
	@tests/android/linker "$(ROOT)" $(PROPS)

test-laptop: build
	@PATH="$(CURDIR)/target/release:$$PATH" tests/android/laptop "$(ROOT)"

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
	$(NEED) --install $(sort $(SELINUX_PACKAGES) $(HOST_PACKAGES) $(GUEST_PACKAGES) $(SHIPPING_PACKAGES))

# Other people's programs: unoptimised for the tests, to build sooner, and optimised to be measured.
RSBINDER_TOOLS = --locked --version '^0.12' --bin rsb_hub --bin rsb_service rsbinder-tools
target/tools/bin/rsb_hub:
	CARGO_PROFILE_DEV_DEBUG=false $(CARGO) install --debug --root target/tools $(RSBINDER_TOOLS)

target/tools-measured/bin/rsb_hub:
	$(CARGO) install --root target/tools-measured $(RSBINDER_TOOLS)

# Compiling it takes some minutes, so conda-forge's build is preferred.
target/deny/bin/cargo-deny:
	if command -v micromamba; then micromamba create -q -y --no-deps -p "$(CURDIR)/target/deny" -c conda-forge cargo-deny; \
	else $(CARGO) install --debug --locked --root target/deny cargo-deny; fi

# The guests also need a daemon without SELinux, and one that reaches it as on Android.
build-checked: target/tools/bin/rsb_hub
	$(NEED) $(SELINUX_PACKAGES)
	$(CARGO) build $(CHECKED) $(WORKSPACE) --bin servicemanager
	install -D target/checked/servicemanager target/plain/servicemanager
	$(CARGO) build $(CHECKED) $(WORKSPACE) --bin servicemanager --features servicemanager/_selinuxfs
	install -D target/checked/servicemanager target/selinuxfs/servicemanager
	$(CARGO) build $(CHECKED) $(EVERYTHING) --bins --test suite --message-format json-render-diagnostics >target/built.json
	install "$$(sed -n 's|.*"executable":"\([^"]*/suite-[^"]*\)".*|\1|p' target/built.json)" target/checked/suite

MEASURED = servicemanager svcmgr binder-shim bench soak make-super counted-daemon rsbinder-client
build-measured: build-checked
	$(CARGO) build --locked --profile measured -p servicemanager
	install -D target/measured/servicemanager target/plain-measured/servicemanager
	$(CARGO) build --locked --profile measured $(EVERYTHING) $(addprefix --bin ,$(MEASURED))
