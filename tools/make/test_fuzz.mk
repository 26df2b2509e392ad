# `make fuzz` runs each libFuzzer target of test/fuzz for FUZZ_SECONDS, under ASan and UBSan, and
# `make fuzz/wire` runs one. What they learn stays in build/fuzz/corpus, and an input that fails
# is left in build/fuzz: `build/fuzz/test/fuzz/fuzz_wire FILE` replays it.

FUZZ_SECONDS ?= 600
FUZZED := $(BUILD)/fuzz
FUZZ_TARGETS := $(patsubst test/fuzz/fuzz_%.c,%,$(wildcard test/fuzz/fuzz_*.c))
FUZZED_CFLAGS := $(SANITIZED_CFLAGS) -O2 -fsanitize=fuzzer-no-link \
	-fsanitize-coverage-ignorelist=test/fuzz/unguided
REPLAYED_CALLS := hkdf_extract hkdf_expand_label \
	$(addprefix handshake_,new free feed complete result)
SEEDING_TESTS := $(patsubst %,$(SANITIZED)/test/sim/test_%,frames streams multipath dialect_rules)

$(BUILD)/test/fuzz/fuzz_operator: LDFLAGS += -Wl,--wrap=fopen,--wrap=getaddrinfo
$(BUILD)/test/fuzz/fuzz_connection: $(call objects_of,$(wildcard test/fuzz/connection/*.c))
$(BUILD)/test/fuzz/fuzz_connection: LDFLAGS += $(REPLAYED_CALLS:%=-Wl,--wrap=%)
$(BUILD)/test/fuzz/fuzz_%: $(BUILD)/obj/test/fuzz/fuzz_%.o $(call support_of,sim) $(BUILD)/internal.a
	@mkdir -p $(@D)
	@$(CC) $(CFLAGS) -fsanitize=fuzzer $(LDFLAGS) -o $@ $(filter %.o,$^) $(filter %.a,$^) \
		-lcmocka $(PROGRAM_LIBS)

# Tracing comparisons helps to guess what a parser wants. In these it would only double the time.
UNTRACED := $(addprefix userspace/quic/,congestion/% path/% recovery/% schedule/% stream/% \
	ack_%.o conn.o dispatch.o endpoint.o idle.o keys.o loss.o packet.o receive.o send.o \
	conn_streams.o crypto_frames.o stream_%.o) \
	$(addprefix userspace/base/,heap.o ranges.o ring.o table.o)
$(addprefix $(FUZZED)/obj/,$(UNTRACED)): CPPFLAGS += -fno-sanitize-coverage=trace-cmp

.PHONY: fuzz test-fuzz fuzz-programs
fuzz: $(addprefix fuzz/,$(FUZZ_TARGETS))

test-fuzz:
	@+$(MAKE) -Otarget fuzz FUZZ_SECONDS=3

fuzz-programs: test-packages
	@tools/need libclang-rt-dev
	@+$(SANITIZED_MAKE) $(SEEDING_TESTS)
	@test/fuzz/seed $(FUZZED)/seeds $(SEEDING_TESTS)
	@+$(MAKE) BUILD=$(FUZZED) FUZZED=$(FUZZED) CC=$(CLANG) CFLAGS='$(FUZZED_CFLAGS)' \
		$(addprefix $(FUZZED)/test/fuzz/fuzz_,$(FUZZ_TARGETS))

# Its inputs are so quick that the books of libFuzzer and ASan would take most of the time. A replay
# has ASan's defaults, and so whole stacks.
fuzz/connection: FUZZ_FLAGS := -entropic=0
fuzz/connection: FUZZ_ENVIRONMENT := \
	ASAN_OPTIONS=quarantine_size_mb=2:thread_local_quarantine_size_kb=128:malloc_context_size=2

fuzz/%: fuzz-programs
	@mkdir -p $(FUZZED)/corpus/$*
	@CMOCKA_TEST_ABORT=1 $(FUZZ_ENVIRONMENT) $(FUZZED)/test/fuzz/fuzz_$* $(FUZZ_FLAGS) \
		-max_total_time=$(FUZZ_SECONDS) -timeout=60 \
		-artifact_prefix=$(FUZZED)/$*- $(FUZZED)/corpus/$* $(FUZZED)/seeds/$* \
		2>$(FUZZED)/$*.log || { tail -n 60 $(FUZZED)/$*.log; exit 1; }
	@echo "fuzz_$*: $$(tail -n 1 $(FUZZED)/$*.log)"
