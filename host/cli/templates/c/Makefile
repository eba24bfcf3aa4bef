# Builds plugin.wasm from the C files here. Each of these three can be set: make SYSROOT=/opt/wasi-sysroot
CLANG ?= $(shell command -v clang-19 || command -v clang)
SYSROOT ?= /usr
# It makes a component of the module. Rust's toolchain comes with one.
COMPONENT_LD ?= $(shell PATH="$$PATH:$$(rustc --print target-libdir 2>/dev/null)/../bin" command -v wasm-component-ld)

CFLAGS ?= -O2 -Wall -Wextra
WASI = --target=wasm32-wasi --sysroot=$(SYSROOT)

plugin.wasm: $(wildcard *.c *.h wfhost-sdk/*) Makefile | tools
	$(CLANG) $(WASI) $(CFLAGS) -Iwfhost-sdk -mexec-model=reactor -fuse-ld="$(COMPONENT_LD)" \
	    -Wl,--component-type,wfhost-sdk/activity.wit,--strip-debug \
	    -o $@ $(filter %.c,$^)

.PHONY: tools
tools:
	@test -n "$(CLANG)" && printf '#include <stdio.h>\nint main(void) { return 0; }\n' \
	    | $(CLANG) $(WASI) -x c -o .probe.wasm - && rm .probe.wasm || { \
	    echo "error: this needs clang, wasm-ld and a C library for WASI. On Debian or Ubuntu, run:"; \
	    echo "    apt-get install clang-19 lld-19 wasi-libc libclang-rt-19-dev-wasm32"; exit 1; } >&2
	@test -n "$(COMPONENT_LD)" || { \
	    echo "error: this needs wasm-component-ld. Install Rust with rustup, which brings it, or run:"; \
	    echo "    cargo install wasm-component-ld"; exit 1; } >&2
