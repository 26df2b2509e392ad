# `make bench-balancer`: the XDP programs, beside Katran's if KATRAN_OBJ names its balancer object.

XDP_TIME_OBJECTS := $(call objects_of,$(filter-out %.bpf.c,$(wildcard tools/bench/xdp/*.c)))

$(BUILD)/gen/replay.skel.h: $(BUILD)/obj/tools/bench/xdp/replay.bpf.o
	@mkdir -p $(@D)
	@$(BPFTOOL) gen skeleton $< name replay_bpf >$@
$(XDP_TIME_OBJECTS) tidy-inputs: $(BUILD)/gen/replay.skel.h

$(BUILD)/tools/bench/xdp_time: $(XDP_TIME_OBJECTS) $(BUILD)/internal.a
	@mkdir -p $(@D)
	@$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(PROGRAM_LIBS)

$(BUILD)/tools/bench/server_retry: $(BUILD)/obj/tools/bench/server_retry.o $(BUILD)/internal.a
	@mkdir -p $(@D)
	@$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(PROGRAM_LIBS)

# The last release times its own program, where the history has it (released.mk).
.PHONY: bench-balancer
bench-balancer: lab released $(BUILD)/tools/bench/xdp_time $(BUILD)/tools/bench/server_retry \
		$(BUILD)/tools/bench/attach $(BUILD)/obj/tools/bench/polls.bpf.o
	@test -e $(RELEASED)/lacking || env -i PATH="$$PATH" make -s -C $(RELEASED) WERROR= \
		BUILD=optimised optimised/tools/bench/xdp_time >/dev/null
	@$(IN_LAB) -m bench.balancer $(BENCH_ARGS)
