# What the tests of Retry need: a wrong clock for a server, bpf/ghash.h in a program of its own, and
# both compilers' builds of test/bpf/test_retry for the guests.

TEST_PACKAGES += libfaketime

$(BUILD)/gen/ghash.skel.h: $(BUILD)/obj/test/bpf/ghash.bpf.o
	@mkdir -p $(@D)
	@$(BPFTOOL) gen skeleton $< name ghash_bpf >$@
$(BUILD)/obj/test/bpf/test_retry.o tidy-inputs: $(BUILD)/gen/ghash.skel.h

.PHONY: retry-for-guests
test-kernels: retry-for-guests
retry-for-guests: newer-clang $(BUILD)/test/bpf/test_retry
	@+$(MAKE) BUILD=$(BUILD)/clang-19 CLANG=clang-19 $(BUILD)/clang-19/test/bpf/test_retry
