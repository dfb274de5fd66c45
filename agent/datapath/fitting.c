#include "datapath/fitting.h"

/* The kernel does not announce a guest. */
#define GUEST_CHECK_PERIOD (2 * SEC_NS)

static enum hook attached_hook(const struct fitting *fitting)
{
	if (binding_is_attached(&fitting->bindings[BINDING_XDP_NATIVE]))
		return HOOK_XDP_NATIVE;
	if (binding_is_attached(&fitting->bindings[BINDING_XDP_GENERIC]))
		return HOOK_XDP_GENERIC;
	return HOOK_TC;
}

void fitting_adopt(struct fitting *fitting)
{
	for (enum binding_point point = 0; point < BINDING_POINT_COUNT; point++)
		binding_adopt(&fitting->bindings[point]);
	fitting->report.hook = attached_hook(fitting);
}

/* Lets go of what somebody has detached or replaced, and pins again what was unpinned. */
static bool find_damage(struct fitting *fitting)
{
	bool damaged = false;

	for (enum binding_point point = 0; point < BINDING_POINT_COUNT; point++) {
		struct binding *binding = &fitting->bindings[point];

		if (binding_is_attached(binding) && !binding_is_intact(binding)) {
			binding_detach(binding);
			damaged = true;
		}
		damaged |= binding_restore_pin(binding);
	}
	return damaged;
}

static int fit_tc(struct fitting *fitting, const struct fitting_plan *plan)
{
	struct binding *egress = &fitting->bindings[BINDING_EGRESS];
	int error = binding_attach(&fitting->bindings[BINDING_INGRESS]);

	if (!plan->needs_egress)
		binding_detach(egress);
	else if (!error)
		error = binding_attach(egress);
	return error;
}

/* TC does everything that XDP does, so an XDP hook that cannot be had costs only speed. */
static void fit_xdp(struct fitting *fitting, const struct fitting_order *order)
{
	const struct fitting_plan *plan = &order->plan;
	struct hook_choice choice = hook_choose(&plan->interface, plan->mode, plan->forwards);
	struct binding *native = &fitting->bindings[BINDING_XDP_NATIVE];
	struct binding *generic = &fitting->bindings[BINDING_XDP_GENERIC];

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
		binding_detach(native);
	if (choice.hook != HOOK_XDP_GENERIC)
		binding_detach(generic);
	if (choice.hook == HOOK_TC)
		return;

	int error = binding_attach(choice.hook == HOOK_XDP_NATIVE ? native : generic);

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
	fitting->report.has_guests = interface_has_guests(interface);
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
	for (enum binding_point point = BINDING_POINT_COUNT; point-- > 0;) {
		if (keep)
			binding_release(&fitting->bindings[point]);
		else
			binding_detach(&fitting->bindings[point]);
	}
}
