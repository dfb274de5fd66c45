#include "sys/all_multicast.h"

#include <errno.h>
#include <string.h>

#include "sys/state.h"

static struct fact_text set_by_us(const char *name)
{
	return fact_text("all-multicast %s", name);
}

void all_multicast_hold(struct agent *agent, const struct known_interface *known)
{
	static struct throttle failures;

	if (known->all_multicast)
		return;

	int error = interface_set_all_multicast(agent->interfaces, known->interface.ifindex, true);

	if (!error)
		state_set(agent->state, set_by_us(known->interface.name).text, true);
	else if (error != ENODEV)
		log_throttled(&failures, agent->clock.now, "%s: cannot receive all multicast: %s",
			      known->interface.name, strerror(error));
}

void all_multicast_release(struct agent *agent, const char *name,
			   const struct known_interface *known)
{
	struct fact_text fact = set_by_us(name);

	if (known && state_has(agent->state, fact.text))
		interface_set_all_multicast(agent->interfaces, known->interface.ifindex, false);
	state_set(agent->state, fact.text, false);
}
