# The lab (tools/lab), and what runs in it: the demo, the benchmarks and the soak test.

LAB_PACKAGES := python3 iproute2 ethtool nftables openssl util-linux
IN_LAB = WEFT=$(abspath $(BUILD)/weft) PYTHONPATH=tools $(PYTHON) -B -u

.PHONY: lab demo soak bench bench-server bench-idle bench-multipath bench-docs
lab: all $(BUILD)/tools/lab/delay $(BUILD)/obj/tools/lab/pass.bpf.o
	@tools/need $(LAB_PACKAGES)
test-programs: lab

BENCH_TOOLS := $(addprefix $(BUILD)/tools/bench/,attach floor_send floor_handshake)
$(BUILD)/tools/lab/delay $(BENCH_TOOLS): $(BUILD)/%: $(BUILD)/obj/%.o $(BUILD)/internal.a
	@mkdir -p $(@D)
	@$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(PROGRAM_LIBS)

demo: lab
	@$(IN_LAB) tools/demo.py

# BENCH_ARGS names parts and rounds: make bench-multipath BENCH_ARGS='failover --rounds 5'
bench-multipath: lab
	@$(IN_LAB) -m bench.multipath $(BENCH_ARGS)

bench-server bench-idle: bench-%: lab $(BENCH_TOOLS) $(BUILD)/obj/tools/bench/polls.bpf.o
	@tools/need ngtcp2-client ngtcp2-server
	@$(IN_LAB) -m bench.$* $(BENCH_ARGS)

# One after the other, so that none disturbs another.
bench:
	@+for name in balancer server idle multipath takeover; do $(MAKE) bench-$$name || exit; done

# Puts what the benchmarks last printed and drew into docs/.
bench-docs:
	@$(IN_LAB) -m bench.publish

# SOAK_ARGS='--minutes 2' makes it shorter.
soak: lab
	@$(IN_LAB) tools/soak.py $(SOAK_ARGS)
