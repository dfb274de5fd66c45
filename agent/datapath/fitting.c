#include "datapath/fitting.h"

/* The kernel does not announce a guest. */
#define GUEST_CHECK_PERIOD (2 * SEC_NS)

static enum hook attached_hook(const struct fitting *fitting)
{
	if (program_is_attached(&fitting->programs[HOOK_XDP_NATIVE]))
		return HOOK_XDP_NATIVE;
	if (program_is_attached(&fitting->programs[HOOK_XDP_GENERIC]))
		return HOOK_XDP_GENERIC;
	return HOOK_TC;
}

void fitting_adopt(struct fitting *fitting)
{
	for (enum hook hook = 0; hook < HOOK_COUNT; hook++)
		program_adopt(&fitting->programs[hook]);
	fitting->report.hook = attached_hook(fitting);
}

/* Lets go of what somebody has detached or replaced, and pins again what was unpinned. */
static bool find_damage(struct fitting *fitting)
{
	bool damaged = false;

	for (enum hook hook = 0; hook < HOOK_COUNT; hook++) {
		struct program *program = &fitting->programs[hook];

		if (program_is_attached(program) && !program_is_intact(program)) {
			program_detach(program);
			damaged = true;
		}
		damaged |= program_restore_pin(program);
	}
	return damaged;
}

static int fit_tc(struct fitting *fitting, const struct fitting_plan *plan)
{
	struct program *egress = &fitting->programs[HOOK_TC_EGRESS];
	int error = program_attach(&fitting->programs[HOOK_TC]);

	if (!plan->needs_egress)
		program_detach(egress);
	else if (!error)
		error = program_attach(egress);
	return error;
}

/* TC does everything that XDP does, so an XDP hook that cannot be had costs only speed. */
static void fit_xdp(struct fitting *fitting, const struct fitting_order *order)
{
	const struct fitting_plan *plan = &order->plan;
	struct hook_choice choice = hook_choose(&plan->interface, plan->mode, plan->forwards);
	struct program *native = &fitting->programs[HOOK_XDP_NATIVE];
	struct program *generic = &fitting->programs[HOOK_XDP_GENERIC];

	if (choice.hook != HOOK_TC && choice.hook == fitting->refused)
		return;
	fitting->refused = HOOK_TC;
	fitting->report.reason = choice.reason;
	/* A NIC with no XDP program may drop what is redirected to it. */
	if (order->redirected_to && attached_hook(fitting) != HOOK_TC &&
	    attached_hook(fitting) != choice.hook) {
		fitting->report.wants_redirects_stopped = true;
		return;
	}
	if (choice.hook != HOOK_XDP_NATIVE)
		program_detach(native);
	if (choice.hook != HOOK_XDP_GENERIC)
		program_detach(generic);
	if (choice.hook == HOOK_TC)
		return;

	int error = program_attach(choice.hook == HOOK_XDP_NATIVE ? native : generic);

	if (!error)
		return;
	fitting->refused = choice.hook;
	fitting->report.xdp_error = error;
	fitting->report.reason = error == EBUSY || error == EEXIST
					 ? "another XDP program is attached"
					 : "the driver refused XDP";
}

static void look_for_guests(struct fitting *fitting, const struct interface *interface)
{
	if (monotonic_now() < fitting->guests_known_until)
		return;
	fitting->report.has_guests = driver_has_guests(interface);
	fitting->guests_known_until = monotonic_now() + GUEST_CHECK_PERIOD;
}

void fitting_fit(struct fitting *fitting, const struct fitting_order *order)
{
	struct fitting_report *report = &fitting->report;
	bool had_failed = report->error;
	bool damaged = find_damage(fitting);

	report->wants_redirects_stopped = false;
	report->xdp_error = 0;
	report->error = fit_tc(fitting, &order->plan);
	/* What makes XDP safe can end without a notice, so that choice is always made again. */
	if (!report->error &&
	    (order->plan_is_new || damaged || had_failed || attached_hook(fitting) != HOOK_TC))
		fit_xdp(fitting, order);
	look_for_guests(fitting, &order->plan.interface);
	/* An interface that has just been deleted cannot be attached to, and is no repair. */
	report->repaired = damaged && !report->error;
	report->hook = report->wants_redirects_stopped ? HOOK_TC : attached_hook(fitting);
}

void fitting_remove(struct fitting *fitting, bool keep)
{
	for (enum hook hook = HOOK_COUNT; hook-- > 0;) {
		if (keep)
			program_release(&fitting->programs[hook]);
		else
			program_detach(&fitting->programs[hook]);
	}
}
