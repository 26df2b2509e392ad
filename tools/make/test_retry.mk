# What the tests of Retry need: a wrong clock for a server, and bpf/ghash.h in a program of its own.

TEST_PACKAGES += libfaketime

$(BUILD)/gen/ghash.skel.h: $(BUILD)/obj/test/bpf/ghash.bpf.o
	@mkdir -p $(@D)
	@$(BPFTOOL) gen skeleton $< name ghash_bpf >$@
$(BUILD)/obj/test/bpf/test_retry.o tidy-inputs: $(BUILD)/gen/ghash.skel.h
