/* The heartbeat threads' part. They run on the agent's clock, and so freeze with it. */
#include "proto/lease.h"
#include "support/vnet_internal.h"
#include "wire/bfd.h"

struct heartbeat {
	struct heartbeat *next;
	struct vnet_slot *slot;
	struct heartbeat_plan plan;
	struct lease_share share;
	bool paused;
	struct timer timer;
};

static void on_lapse(struct timer *timer)
{
	struct vnet_slot *slot = container_of(timer, struct vnet_slot, lapse);

	vnet_raise(slot->port->router,
		   &(struct vnet_event){.type = VNET_EVENT_TABLE_CHANGED, .slot = slot});
}

static void set_share(struct heartbeat *heartbeat, nsec_t until)
{
	struct vnet_slot *slot = heartbeat->slot;

	if (atomic_exchange(&heartbeat->share.until, until) || until)
		lease_follow(&slot->gate, slot->lease_shares, slot_now(slot));
}

void host_hello_holds(struct link *link, nsec_t until)
{
	struct vnet_slot *slot = vnet_slot_of(link);

	if (!slot->port->router->dying)
		lease_note_hello(&slot->gate, slot->lease_shares, until, slot_now(slot));
}

static bool renew_lease(struct heartbeat *heartbeat)
{
	struct vnet_slot *slot = heartbeat->slot;

	if (slot_now(slot) < slot->gate.lease_until) {
		set_share(heartbeat, slot_now(slot) + heartbeat->plan.lease);
		return true;
	}
	for (struct heartbeat *other = slot->heartbeats; other; other = other->next) {
		other->paused = true;
		other->share.until = 0;
	}
	timer_start(&slot->port->router->clock, &slot->lapse, 0, on_lapse);
	return false;
}

static void beat(struct timer *timer)
{
	struct heartbeat *heartbeat = container_of(timer, struct heartbeat, timer);
	const struct heartbeat_plan *plan = &heartbeat->plan;
	struct vnet_slot *slot = heartbeat->slot;
	struct vnet_router *router = slot->port->router;
	struct bfd_datagram datagram;

	timer_stop(&router->clock, timer);
	if (router->dying || heartbeat->paused || addr_is_none(&plan->destination) ||
	    (plan->lease && !renew_lease(heartbeat)))
		return;

	struct packet packet = bfd_packet(&datagram, &slot->link->status.address,
					  &plan->destination, plan->source_port, &plan->control);
	nsec_t longest = plan->control.multiplier == 1 ? plan->interval * 9 / 10 : plan->interval;

	host_send(slot->link, &packet);
	if (plan->interval) /* RFC 5880, 6.8.7 */
		timer_start(&router->clock, timer,
			    random_between(&router->net->random, plan->interval * 3 / 4, longest),
			    beat);
}

void vnet_heartbeats_resume(struct vnet_slot *slot)
{
	for (struct heartbeat *heartbeat = slot->heartbeats; heartbeat;
	     heartbeat = heartbeat->next) {
		if (heartbeat->paused) {
			heartbeat->paused = false;
			beat(&heartbeat->timer);
		}
	}
}

struct heartbeat *host_heartbeat_create(struct link *link)
{
	struct heartbeat *heartbeat = xcalloc(1, sizeof(*heartbeat));

	heartbeat->slot = vnet_slot_of(link);
	LL_APPEND(heartbeat->slot->heartbeats, heartbeat);
	LL_PREPEND(heartbeat->slot->lease_shares, &heartbeat->share);
	return heartbeat;
}

void host_heartbeat_set(struct heartbeat *heartbeat, const struct heartbeat_plan *plan)
{
	heartbeat->plan = *plan;
	heartbeat->share.is_head = addr_is_multicast(&plan->destination);
	set_share(heartbeat, 0);
	beat(&heartbeat->timer);
}

void host_heartbeat_destroy(struct heartbeat *heartbeat)
{
	struct vnet_slot *slot = heartbeat->slot;

	timer_stop(&slot->port->router->clock, &heartbeat->timer);
	if (!slot->port->router->dying)
		set_share(heartbeat, 0);
	LL_DELETE(slot->lease_shares, &heartbeat->share);
	LL_DELETE(slot->heartbeats, heartbeat);
	if (!slot->heartbeats)
		timer_stop(&slot->port->router->clock, &slot->lapse);
	free(heartbeat);
}
