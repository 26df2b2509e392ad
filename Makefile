# Builds build/weft and libweft. Each file in tools/make adds the targets of one job.

BUILD ?= build
CFLAGS ?= -O2 -g -fstack-protector-strong -D_FORTIFY_SOURCE=2
LDFLAGS ?= -Wl,-z,relro,-z,now
WERROR ?= -Werror
CLANG ?= clang
BPFTOOL ?= $(or $(shell command -v bpftool),/usr/sbin/bpftool)
PYTHON ?= /usr/bin/python3

# In a cross build, CC compiles for another processor than CC_FOR_BUILD, and CROSS is its triplet.
CC_FOR_BUILD ?= cc
processor_of = $(firstword $(subst -, ,$(shell $(1) -dumpmachine 2>/dev/null || uname -m)))
PROCESSOR := $(call processor_of,$(CC))
CROSS := $(if $(filter-out $(PROCESSOR),$(call processor_of,$(CC_FOR_BUILD))),$(shell $(CC) -dumpmachine))

MAKEFLAGS += --no-builtin-rules --no-print-directory
ifeq ($(MAKELEVEL),0)
MAKEFLAGS += -j$(shell nproc)
endif
.DELETE_ON_ERROR:
.SECONDARY:

BUILD_PACKAGES := gcc libc6-dev linux-libc-dev clang llvm bpftool pkg-config libbpf-dev \
	libxdp-dev libssl-dev libnghttp3-dev libyaml-dev libmnl-dev libjansson-dev \
	libcurl4-openssl-dev libmicrohttpd-dev

WARNINGS := -Wall -Wextra -Wconversion -Wshadow -Wstrict-prototypes -Wmissing-prototypes $(WERROR)
C_DIALECT = -std=c11 -D_GNU_SOURCE -Iinclude -Iuserspace -I. -isystem $(BUILD)/gen $(FEATURES)
COMPILE = $(CC) $(C_DIALECT) $(WARNINGS) -pthread -fPIC -fno-semantic-interposition -MD -MP \
	$(CPPFLAGS) $(CFLAGS)
LIBRARY_LIBS = -lssl -lcrypto -lm $(FEATURE_LIBS)
PROGRAM_LIBS = -Wl,--as-needed -lxdp -lbpf -lnghttp3 -lyaml -lmnl -ljansson -lcurl -lmicrohttpd \
	$(LIBRARY_LIBS) -pthread

sources_in = $(sort $(shell find $(wildcard $(1)) /dev/null -name '*.c'))
objects_of = $(patsubst %.c,$(BUILD)/obj/%.o,$(1))

# A feature file may add to FEATURES and FEATURE_LIBS, and name sources in UNUSED_SOURCES.
-include $(wildcard tools/make/feature-*.mk)

SOURCES := $(filter-out $(UNUSED_SOURCES),$(call sources_in,userspace))
LIBRARY_SOURCES := $(filter userspace/base/% userspace/quic/%,$(SOURCES))
COMMANDS := $(patsubst userspace/cli/cmd_%.c,%,$(filter userspace/cli/cmd_%.c,$(SOURCES)))
BPF_SOURCES := $(wildcard bpf/*.bpf.c)
SKELETONS := $(patsubst bpf/%.bpf.c,$(BUILD)/gen/%.skel.h,$(BPF_SOURCES))
GENERATED := $(SKELETONS) $(BUILD)/gen/commands.inc

.PHONY: all clean build-packages FORCE
all: $(BUILD)/weft

build-packages:
	@tools/need $(BUILD_PACKAGES) $(if $(CROSS),$(addsuffix \
		:$$(dpkg-architecture -t $(CROSS) -qDEB_HOST_ARCH),$(filter lib%-dev,$(BUILD_PACKAGES))))

$(BUILD)/weft: $(call objects_of,$(SOURCES))
	@echo "LINK $@"
	@$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(PROGRAM_LIBS)

# Everything but main(), for tests and benchmarks to link against.
$(BUILD)/internal.a: $(call objects_of,$(filter-out userspace/cli/main.c,$(SOURCES)))
	@rm -f $@
	@$(AR) rcsT $@ $^

$(BUILD)/obj/%.o: %.c | $(GENERATED)
	@mkdir -p $(@D)
	@echo "CC $<"
	@$(COMPILE) -c -o $@ $<

$(BUILD)/gen/commands.inc: FORCE | build-packages
	@mkdir -p $(@D)
	@for name in $(COMMANDS); do echo "COMMAND($$name)"; done >$@.new
	@cmp -s $@.new $@ && rm $@.new || mv $@.new $@

BPF_DIALECT = -target bpf -mcpu=v3 -std=gnu11 -I. -idirafter /usr/include/$(shell uname -m)-linux-gnu

$(BUILD)/obj/%.bpf.o: %.bpf.c | build-packages
	@mkdir -p $(@D)
	@echo "BPF $<"
	@$(CLANG) $(BPF_DIALECT) -Wall -Wextra -Wconversion $(WERROR) -O2 -g -MMD -MP -c -o $@ $<
	@llvm-strip -g $@

$(BUILD)/gen/%.skel.h: $(BUILD)/obj/bpf/%.bpf.o
	@mkdir -p $(@D)
	@$(BPFTOOL) gen skeleton $< name $*_bpf >$@

clean:
	rm -rf $(BUILD)

include $(filter-out tools/make/feature-%,$(wildcard tools/make/*.mk))
-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)
