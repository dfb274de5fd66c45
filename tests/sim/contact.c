#include "sim/contact.h"

/* A head stays Down for one detection time. Its tails may need a Hello, and then a heartbeat. */
static nsec_t time_to_come_up(const struct lan_history *history)
{
	return SIM_HELLO_INTERVAL + (SIM_BFD_MULTIPLIER + 1) * history->bfd_interval;
}

static bool hears(const struct world *world, const struct node *listener,
		  const struct node *speaker)
{
	return node_is_alive(world, speaker) && node_is_powered(world, listener) &&
	       port_reaches(world, speaker->lan, listener->lan);
}

void contacts_update(struct contacts *contacts, struct world *world, const struct node *forwarder,
		     nsec_t forwarder_since)
{
	nsec_t now = vnet_now(world->net);

	if (world->noisy)
		contacts->noise_until = NEVER;
	else if (contacts->noise_until == NEVER)
		contacts->noise_until = now + NOISE_DELAY_MAX;

	nsec_t calm_since =
		later(later(contacts->last_act, contacts->noise_until), forwarder_since);
	bool is_settled = now - time_to_come_up(world->history) > calm_since;

	for_each_node(listener, world) {
		for_each_node(speaker, world) {
			struct contact *contact = &contacts->pairs[listener->index][speaker->index];

			if (listener != speaker &&
			    contact->holds != hears(world, listener, speaker))
				*contact = (struct contact){!contact->holds, now,
							    is_settled && speaker == forwarder};
		}
	}
	contacts->last_act = now;
}

/* BFD must protect a DR that has settled. Any other router may have only its holdtime. */
nsec_t contact_forgotten_by(const struct contacts *contacts, const struct world *world,
			    const struct node *listener, const struct node *speaker)
{
	const struct contact *contact = contact_between(contacts, listener, speaker);
	nsec_t interval = world->history->bfd_interval;

	if (contacts->noise_until == NEVER)
		return NEVER;
	if (contact->since < contacts->noise_until)
		return contacts->noise_until + node_holdtime(speaker);
	if (interval && listener->router && speaker->router && contact->lost_settled_dr &&
	    (listener->resumed || listener->started_at <= contact->since))
		return contact->since + SIM_BFD_MULTIPLIER * interval;
	/* A Hello may have been on its way when the listener started. */
	return later(contact->since, listener->started_at) + node_holdtime(speaker) + ROUND_TRIP;
}

/* A router of ours that starts speaks at once, and listens until every other has answered. */
nsec_t contact_heard_by(const struct contacts *contacts, const struct world *world,
			const struct node *listener, const struct node *speaker)
{
	const struct contact *contact = contact_between(contacts, listener, speaker);

	if (!contact->holds)
		return 0;
	if (world->history->slow_foreigners) {
		const struct node *ours = listener->router ? listener : speaker;

		if (ours->router && !ours->resumed && contact->since == ours->started_at)
			return 0;
	}
	/* Its session may yet fail before the first heartbeat, and then another Hello is needed. */
	return contact->since + world->history->bfd_interval + node_hello_interval(speaker);
}
