# Builds, tests and installs the C libraries. `make run` and `make test` are the way in.

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
CARGO ?= cargo
RUSTC ?= rustc
MPICC ?= mpicc
CFLAGS ?= -O2
# packaging/archive.rs makes the libraries, and says what else it heeds.
export CARGO CC AR
TARGET := $(or $(CARGO_TARGET_DIR),target)
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
TRIPLE := $(or $(RUST_TARGET),$(shell $(RUSTC) --print host-tuple))
SYSTEM := $(or $(findstring windows,$(TRIPLE)),$(findstring apple,$(TRIPLE)),other)
SYSTEM_LIBS := $(addprefix -l,$(shell sed -n 's/^$(SYSTEM)://p' packaging/system-libraries))
SOURCES := Cargo.toml build.rs include/ti_h2.h $(shell find src -name '*.rs' -not -path 'src/bin/*')
HAS_MPI := $(shell command -v $(MPICC))
FEATURES := --features cli,capi,header

.PHONY: lib bare run test test-slow test-archives test-mpi test-python test-install test-cross test-released lint header install dist
# The two archives come out of one folder of cargo's.
.NOTPARALLEL:

lib: $(TARGET)/lib/libti_h2.a
bare: $(TARGET)/bare/libti_h2.a

$(TARGET)/archive: packaging/archive.rs
	@mkdir -p $(@D)
	$(RUSTC) --edition 2024 $< -o $@

$(TARGET)/lib/libti_h2.a: $(TARGET)/archive $(SOURCES)
	$< . $(@D)

$(TARGET)/bare/libti_h2.a: $(TARGET)/archive $(SOURCES) packaging/freestanding.c
	$< . $(@D) bare

run: $(TARGET)/lib/libti_h2.a
	$(CC) $(CFLAGS) -Iinclude examples/first.c $< $(SYSTEM_LIBS) -o $(TARGET)/first
	$(TARGET)/first

test:
	$(CARGO) test $(FEATURES) --bins --test '*'

# The library's unit tests compile it a second time.
test-slow:
	$(CARGO) test $(FEATURES) --lib
	$(CARGO) test $(FEATURES) --doc
	$(CARGO) test $(FEATURES) --test suite --test command -- --ignored

test-archives: lib bare
	TI_H2_ARCHIVES='$(abspath $(TARGET))' $(CARGO) test $(FEATURES) --test c -- --include-ignored

test-mpi: lib
	sh mpi/test.sh $(TARGET)

test-python:
	python3 -m venv $(TARGET)/python
	$(TARGET)/python/bin/pip install --quiet . pytest meshio
	$(TARGET)/python/bin/pytest -q -p no:cacheprovider python/tests

test-install: dist
	sh packaging/test.sh $(TARGET)

test-cross:
	sh packaging/cross.sh $(TARGET)/cross

test-released:
	python3 tests/released.py

lint:
	$(CARGO) fmt --check
	$(CARGO) check $(FEATURES)
	$(CARGO) clippy --all-targets $(FEATURES) -- -D warnings
	$(CARGO) clippy --no-default-features --features capi -- -D warnings
	$(CARGO) clippy --no-default-features -- -D warnings
	RUSTDOCFLAGS=-Dwarnings $(CARGO) doc --no-deps

header:
	cp "$$($(CARGO) check $(FEATURES) --message-format json \
		| sed -n 's/.*"build-script-executed".*ti-h2@.*"out_dir":"\([^"]*\)".*/\1/p')/ti_h2.h" include/

# The package files find the prefix from their own place, so an installed tree can be moved, if LIBDIR lies in it.
BELOW := $(shell echo '$(LIBDIR)/' | sed -n 's|^$(PREFIX:/=)/||p')
UP := $(shell echo '$(or $(BELOW),$(LIBDIR)/)' | sed 's|[^/][^/]*|..|g; s|^/||')$(if $(BELOW),,$(PREFIX:/%=%))
FILL := sed -e 's|@VERSION@|$(VERSION)|' -e 's|@LIBS@|$(SYSTEM_LIBS)|' -e 's|@UP@|$(UP)|'

install: lib
	install -d '$(DESTDIR)$(PREFIX)/include' '$(DESTDIR)$(PREFIX)/share/ti_h2' \
		'$(DESTDIR)$(LIBDIR)/pkgconfig' '$(DESTDIR)$(LIBDIR)/cmake/ti_h2'
	install -m 644 include/* '$(DESTDIR)$(PREFIX)/include'
	install -m 644 mpi/ti_h2_mpi.c '$(DESTDIR)$(PREFIX)/share/ti_h2'
	install -m 644 $(TARGET)/lib/libti_h2.a '$(DESTDIR)$(LIBDIR)'
ifeq ($(SYSTEM),other)
	install -m 755 $(TARGET)/lib/libti_h2.so '$(DESTDIR)$(LIBDIR)/libti_h2.so.$(VERSION)'
	ln -sf libti_h2.so.$(VERSION) '$(DESTDIR)$(LIBDIR)/libti_h2.so.0'
	ln -sf libti_h2.so.0 '$(DESTDIR)$(LIBDIR)/libti_h2.so'
else
	install -m 755 $(TARGET)/lib/libti_h2.d* '$(DESTDIR)$(LIBDIR)'
endif
	$(FILL) packaging/ti_h2.pc > '$(DESTDIR)$(LIBDIR)/pkgconfig/ti_h2.pc'
	for file in Config ConfigVersion Targets; do \
		$(FILL) packaging/ti_h2$$file.cmake > '$(DESTDIR)$(LIBDIR)'/cmake/ti_h2/ti_h2$$file.cmake || exit; done
ifneq ($(HAS_MPI),)
	$(MPICC) $(CFLAGS) -fPIC -Iinclude -c mpi/ti_h2_mpi.c -o $(TARGET)/lib/ti_h2_mpi.o
	$(AR) rcs $(TARGET)/lib/libti_h2_mpi.a $(TARGET)/lib/ti_h2_mpi.o
	install -m 644 $(TARGET)/lib/libti_h2_mpi.a '$(DESTDIR)$(LIBDIR)'
	$(FILL) packaging/ti_h2_mpi.pc > '$(DESTDIR)$(LIBDIR)/pkgconfig/ti_h2_mpi.pc'
else
	@echo "$(MPICC) was not found, so the MPI layer is installed as source only."
endif

dist: lib
	MAKE='$(MAKE)' sh packaging/dist.sh $(TARGET)/dist $(VERSION) $(TRIPLE)
