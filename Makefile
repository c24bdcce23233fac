# Builds, tests and installs the C libraries. `make run` and `make test` are the way in.

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
CARGO ?= cargo
OBJCOPY ?= objcopy
MPICC ?= mpicc
CFLAGS ?= -O2
TARGET := $(or $(CARGO_TARGET_DIR),target)
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
# Raised only if the C interface ever breaks.
SONAME := libti_h2.so.0
SYSTEM_LIBS := -lpthread -ldl -lm
SOURCES := Cargo.toml build.rs Makefile $(shell find src -name '*.rs' -not -path 'src/bin/*')
HAS_MPI := $(shell command -v $(MPICC))

.PHONY: lib bare run test test-archives test-mpi test-install test-released lint header install
# The two archives come out of one folder of cargo's.
.NOTPARALLEL:

lib: $(TARGET)/lib/libti_h2.a $(TARGET)/lib/libti_h2.so
bare: $(TARGET)/bare/libti_h2.a

# A raw Rust archive exports its runtime, and a weak sqrt, fma and more that would replace the
# host's. So it is linked into one object, in which only ti_h2_* stays global.
# $(1): cargo's flags; $(2): further objects.
define archive
	$(CARGO) rustc --lib --profile library --crate-type staticlib $(1)
	$(LD) -r --gc-sections $$(sed -n 's/.*\(ti_h2_[a-z_]*\)(.*/-u \1/p' include/ti_h2.h) \
		$(2) $(TARGET)/library/libti_h2.a -o $(@D)/ti_h2.o
	$(OBJCOPY) --wildcard --keep-global-symbol 'ti_h2_*' --strip-debug --strip-unneeded \
		--remove-section .llvmbc --remove-section .llvmcmd --remove-section .group $(@D)/ti_h2.o
	rm -f $@
	$(AR) rcs $@ $(@D)/ti_h2.o
endef

$(TARGET)/lib/libti_h2.a: $(SOURCES) include/ti_h2.h
	@mkdir -p $(@D)
	$(call archive,--features capi)

$(TARGET)/lib/libti_h2.so: $(TARGET)/lib/libti_h2.a
	$(CC) -shared -Wl,-soname,$(SONAME) -Wl,-z,defs $(@D)/ti_h2.o $(SYSTEM_LIBS) -o $@
	ln -sf libti_h2.so $(@D)/$(SONAME)

$(TARGET)/bare/libti_h2.a: $(SOURCES) include/ti_h2.h packaging/freestanding.c
	@mkdir -p $(@D)
	$(CC) -O3 -fPIC -ffreestanding -fno-stack-protector -c packaging/freestanding.c -o $(@D)/memory.o
	$(call archive,--no-default-features --features 'capi panic-handler' \
		--config 'profile.library.panic="abort"',$(@D)/memory.o)

run: $(TARGET)/lib/libti_h2.a
	$(CC) $(CFLAGS) -Iinclude examples/first.c $< $(SYSTEM_LIBS) -o $(TARGET)/first
	$(TARGET)/first

test:
	$(CARGO) test --features cli,capi

test-archives: lib bare
	TI_H2_ARCHIVES='$(abspath $(TARGET))' $(CARGO) test --features cli,capi --test c -- --include-ignored

test-mpi: $(TARGET)/lib/libti_h2.a
	sh mpi/test.sh $(TARGET)

test-install: lib
	sh packaging/test.sh

test-released:
	python3 tests/released.py

lint:
	$(CARGO) fmt --check
	$(CARGO) check --features cli,capi
	$(CARGO) clippy --all-targets --features cli,capi -- -D warnings
	$(CARGO) clippy --no-default-features --features capi -- -D warnings
	$(CARGO) clippy --no-default-features -- -D warnings
	RUSTDOCFLAGS=-Dwarnings $(CARGO) doc --no-deps

header:
	cp "$$($(CARGO) check --features capi --message-format json \
		| sed -n 's/.*"build-script-executed".*ti-h2@.*"out_dir":"\([^"]*\)".*/\1/p')/ti_h2.h" include/

# The package files find the prefix from their own place, so an installed tree can be moved.
FILL := sed -e 's|@VERSION@|$(VERSION)|' -e 's|@SONAME@|$(SONAME)|' -e 's|@LIBS@|$(SYSTEM_LIBS)|' \
	-e "s|@UP@|$$(realpath -m --relative-to='$(LIBDIR)' '$(PREFIX)')|"

install: lib
	install -d '$(DESTDIR)$(PREFIX)/include' '$(DESTDIR)$(PREFIX)/share/ti_h2' \
		'$(DESTDIR)$(LIBDIR)/pkgconfig' '$(DESTDIR)$(LIBDIR)/cmake/ti_h2'
	install -m 644 include/* '$(DESTDIR)$(PREFIX)/include'
	install -m 644 mpi/ti_h2_mpi.c '$(DESTDIR)$(PREFIX)/share/ti_h2'
	install -m 644 $(TARGET)/lib/libti_h2.a '$(DESTDIR)$(LIBDIR)'
	install -m 755 $(TARGET)/lib/libti_h2.so '$(DESTDIR)$(LIBDIR)/libti_h2.so.$(VERSION)'
	ln -sf libti_h2.so.$(VERSION) '$(DESTDIR)$(LIBDIR)/$(SONAME)'
	ln -sf $(SONAME) '$(DESTDIR)$(LIBDIR)/libti_h2.so'
	$(FILL) packaging/ti_h2.pc > '$(DESTDIR)$(LIBDIR)/pkgconfig/ti_h2.pc'
	$(FILL) packaging/ti_h2Config.cmake > '$(DESTDIR)$(LIBDIR)/cmake/ti_h2/ti_h2Config.cmake'
	$(FILL) packaging/ti_h2ConfigVersion.cmake > '$(DESTDIR)$(LIBDIR)/cmake/ti_h2/ti_h2ConfigVersion.cmake'
ifneq ($(HAS_MPI),)
	$(MPICC) $(CFLAGS) -fPIC -Iinclude -c mpi/ti_h2_mpi.c -o $(TARGET)/lib/ti_h2_mpi.o
	$(AR) rcs $(TARGET)/lib/libti_h2_mpi.a $(TARGET)/lib/ti_h2_mpi.o
	install -m 644 $(TARGET)/lib/libti_h2_mpi.a '$(DESTDIR)$(LIBDIR)'
	$(FILL) packaging/ti_h2_mpi.pc > '$(DESTDIR)$(LIBDIR)/pkgconfig/ti_h2_mpi.pc'
else
	@echo "$(MPICC) was not found, so the MPI layer is installed as source only."
endif
