/* This router as a multipoint head (RFC 8562 and RFC 9186). */
#include "base/memory.h"
#include "proto/bfd/session.h"

/* The longest that tails are asked to wait for an upgrade: a real failure then takes as long. */
#define UPGRADE_GRACE_MAX (10 * SEC_NS)

uint32_t bfd_head_discriminator(const struct link *link)
{
	const struct bfd_head *head = &link->bfd->head;

	return head->state == BFD_ADMIN_DOWN ? 0 : head->discriminator;
}

nsec_t bfd_head_up_since(const struct link *link)
{
	const struct bfd_head *head = &link->bfd->head;

	return head->state == BFD_DOWN ? link_now(link) : head->since;
}

static bool head_allowed(const struct link *link)
{
	return bfd_may_send(link) && link->config->bfd.head != HEAD_NONE;
}

static bool head_wanted(const struct link *link)
{
	return head_allowed(link) && link->bfd->is_heard &&
	       (link->config->bfd.head == HEAD_ALL || link->bfd->may_forward);
}

static nsec_t detection_time(const struct bfd_head *head)
{
	return head->interval * head->multiplier;
}

static struct bfd_fields head_fields(const struct bfd_head *head)
{
	return (struct bfd_fields){
		.state = head->state,
		.diagnostic = head->state == BFD_ADMIN_DOWN ? BFD_ADMINISTRATIVELY_DOWN : 0,
		.flags = BFD_MULTIPOINT | BFD_DEMAND | (head->polling ? BFD_POLL : 0),
		.multiplier = head->multiplier,
		.my_discriminator = head->discriminator,
		.desired_tx = head->interval,
	};
}

static void transmit(struct bfd_head *head)
{
	struct addr group = addr_all_pim_routers(head->link->family);
	struct bfd_fields fields = head_fields(head);

	bfd_stream_set(head->link, &head->stream, &group, &fields, head->pace);
}

static void enter(struct bfd_head *head, enum bfd_state state)
{
	head->state = state;
	head->since = link_now(head->link);
	head->polling = false;
}

static void discard(struct bfd_head *head)
{
	timer_stop(link_clock(head->link), &head->timer);
	bfd_stream_stop(head->link, &head->stream);
	*head = (struct bfd_head){.link = head->link};
}

static void period_ended(struct timer *timer)
{
	struct bfd_head *head = container_of(timer, struct bfd_head, timer);

	if (head->state == BFD_ADMIN_DOWN) {
		discard(head);
		return;
	}
	if (head->state == BFD_DOWN)
		enter(head, BFD_UP);
	head->polling = false;
	head->pace = head->interval;
	transmit(head);
}

static void transmit_for(struct bfd_head *head, nsec_t period)
{
	transmit(head);
	timer_start(link_clock(head->link), &head->timer, period, period_ended);
}

static void take_timers(struct bfd_head *head)
{
	head->interval = head->link->config->bfd.interval;
	head->multiplier = head->link->config->bfd.multiplier;
}

static void create(struct bfd_head *head, uint32_t discriminator, enum bfd_state state)
{
	discard(head);
	head->discriminator = discriminator;
	take_timers(head);
	head->pace = head->interval;
	enter(head, state);
}

/* RFC 8562, 5.9: Down for one detection time, which resets any tail that knew us before. */
static void start(struct bfd_head *head)
{
	create(head, bfd_new_discriminator(head->link), BFD_DOWN);
	head->awaits_hello = true;
}

/* RFC 8562, 5.10: keep the old pace until a tail that is still Up must have seen the change. */
static void retime(struct bfd_head *head)
{
	nsec_t period =
		later(detection_time(head), timer_left(link_clock(head->link), &head->timer));

	take_timers(head);
	head->pace = earlier(head->pace, head->interval);
	head->polling = true;
	transmit_for(head, period);
}

/* RFC 9186, 2.1. The option goes first, so that no tail takes the end for a failure. */
static void retire(struct bfd_head *head)
{
	enter(head, BFD_ADMIN_DOWN);
	head->awaits_hello = true;
}

/* While the lease holds the tails are still Up, and the Down period would fail them. */
void bfd_head_adopt(struct bfd_head *head)
{
	struct link *link = head->link;
	uint32_t discriminator = host_table_read(link)->self.discriminator;

	if (!discriminator || host_gate(link)->lease_until <= link_now(link) || !head_allowed(link))
		return;
	create(head, discriminator, BFD_UP);
	head->polling = true; /* the last agent may have announced other timers */
	transmit_for(head, detection_time(head));
}

void bfd_head_review(struct bfd_head *head)
{
	const struct bfd_config *config = &head->link->config->bfd;
	bool wanted = head_wanted(head->link), announced = bfd_head_discriminator(head->link);

	if (wanted && !announced)
		start(head);
	else if (!wanted && announced)
		retire(head);
	else if (wanted &&
		 (config->interval != head->interval || config->multiplier != head->multiplier))
		retime(head);
}

void bfd_announced(struct link *link)
{
	struct bfd_head *head = &link->bfd->head;

	if (head->awaits_hello)
		transmit_for(head, detection_time(head));
	head->awaits_hello = false;
}

/* No heartbeat is sent between two agents, so ask the tails to wait as long as our Hello lasts. */
static void announce_upgrade(struct bfd_head *head)
{
	struct link *link = head->link;
	nsec_t grace = link->config->holdtime * SEC_NS - link->config->hello_interval;

	head->interval =
		later(head->interval, earlier(grace, UPGRADE_GRACE_MAX) / head->multiplier);
	head->polling = true;
	bfd_stream_finish(link, &head->stream, head_fields(head));
	host_lease_set(
		link, earlier(link_now(link) + detection_time(head), host_gate(link)->hello_until));
}

void bfd_head_stop(struct bfd_head *head, enum stop_reason reason)
{
	struct link *link = head->link;

	if (reason == STOP_UPGRADE && bfd_head_discriminator(link) &&
	    host_gate(link)->lease_until > link_now(link)) {
		announce_upgrade(head);
	} else if (reason == STOP_LEAVING && head->discriminator) {
		enter(head, BFD_ADMIN_DOWN);
		bfd_stream_finish(link, &head->stream, head_fields(head));
	}
	discard(head);
}

struct bfd_view bfd_head_view(const struct bfd_head *head)
{
	return (struct bfd_view){
		.kind = "head",
		.state = head->state,
		.local_discriminator = head->discriminator,
		.tx_interval = head->interval,
		.detection_time = detection_time(head),
		.multiplier = head->multiplier,
		.since = head->since,
	};
}
