# `make interop`: every scenario with another program's router, and the main ones, on Debian's own
# kernel. `make test` runs those of the first kind that are not tagged `slow`.
INTEROP_TESTS := $(addprefix tests/scenarios/,interop_frr.bats interop_pimd.bats interop_migration.bats gate_mode.bats \
	failover.bats)

# Debian's pimd cannot be installed beside FRR, so it is only unpacked.
$(BUILD)/peers/usr/sbin/pimd:
	mkdir -p $(BUILD)/peers && cd $(BUILD)/peers && rm -f pimd_*.deb && \
	get="apt-get -qq -o APT::Sandbox::User=$$(id -un) download pimd" && \
	{ $$get || { $(AS_ROOT) apt-get -qq update && $$get; }; } && dpkg-deb -x pimd_*.deb . && touch usr/sbin/pimd

QUICK_BUILDS += $(BUILD)/peers/usr/sbin/pimd

.PHONY: interop
interop:
	@$(SETUP) build lab test peers vm
	@+$(PARALLEL_MAKE) lab $(BUILD)/peers/usr/sbin/pimd
	@$(AS_ROOT) tests/lab/vm env SLOW=1 JOBS=1 tests/run $(INTEROP_TESTS)
