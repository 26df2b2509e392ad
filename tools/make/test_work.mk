# test/sim/test_work.c counts the basic blocks of these files. test_unkind.mk compiles them.

COUNTED_SOURCES := $(wildcard userspace/quic/recovery/*.c userspace/quic/schedule/*.c \
	userspace/quic/stream/*.c userspace/quic/ack_*.c userspace/quic/*stream*.c) \
	userspace/quic/crypto_frames.c userspace/quic/loss.c \
	userspace/base/ranges.c userspace/base/tree.c

$(BUILD)/test/sim/test_work: $(call objects_of,test/sim/test_work.c $(COUNTED_SOURCES:%=counted/%)) \
		$(call support_of,sim) $(BUILD)/internal.a
	@mkdir -p $(@D)
	@$(CC) $(CFLAGS) $(LDFLAGS) -Wl,--wrap=memmove -o $@ $^ -lcmocka $(PROGRAM_LIBS)
