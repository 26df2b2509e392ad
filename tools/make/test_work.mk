# test/sim/test_work.c counts the basic blocks of these files.

STEPPED_SOURCES := $(wildcard userspace/quic/recovery/*.c userspace/quic/schedule/*.c \
	userspace/quic/stream/*.c) userspace/base/ranges.c userspace/base/tree.c

$(BUILD)/obj/stepped/%.o: %.c
	@mkdir -p $(@D)
	@echo "CC $< (stepped)"
	@$(COMPILE) -U_FORTIFY_SOURCE -fsanitize-coverage=trace-pc -c -o $@ $<

$(BUILD)/test/sim/test_work: $(call objects_of,test/sim/test_work.c $(STEPPED_SOURCES:%=stepped/%)) \
		$(call support_of,sim) $(BUILD)/internal.a
	@mkdir -p $(@D)
	@$(CC) $(CFLAGS) $(LDFLAGS) -Wl,--wrap=memmove -o $@ $^ -lcmocka $(PROGRAM_LIBS)
