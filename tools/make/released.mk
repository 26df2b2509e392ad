# The last release, built from this repository's history, for the tests that upgrade from it.
# Without that history nothing is built, and they are skipped.

RELEASED_COMMIT := b278f32
RELEASED := $(BUILD)/released
GIT = git -c safe.directory='$(CURDIR)'

.PHONY: released
released: $(RELEASED)/$(RELEASED_COMMIT)
test-programs: released

# Its make inherits nothing from this one, and saves the time of optimising.
$(RELEASED)/$(RELEASED_COMMIT): | build-packages
	@rm -rf $(@D) && mkdir -p $(@D)
	@if $(GIT) cat-file -e $(RELEASED_COMMIT) 2>/dev/null; then \
		echo "BUILD $@" && $(GIT) archive $(RELEASED_COMMIT) | tar -x -C $(@D) && \
		env -i PATH="$$PATH" make -s -C $(@D) CFLAGS=-O0 WERROR= deb >/dev/null && \
		cp $(@D)/build/weft $(BUILD)/weft-released && touch $@; \
	else \
		echo "the commit $(RELEASED_COMMIT) is not in this tree's history" >$(@D)/lacking; \
	fi
