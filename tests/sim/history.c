#include "sim/history.h"

#include <inttypes.h>
#include <string.h>

/* The later steps keep their times. */
static struct lan_history without_step(struct lan_history history, unsigned index)
{
	struct step *steps = history.steps;

	history.step_count--;
	if (index < history.step_count)
		steps[index + 1].pause += steps[index].pause;
	else
		history.last_pause += steps[index].pause;
	memmove(&steps[index], &steps[index + 1], (history.step_count - index) * sizeof(*steps));
	return history;
}

static struct lan_history without_router(struct lan_history history, unsigned index)
{
	for (unsigned i = history.step_count; i--;) {
		if (history.steps[i].router == index)
			history = without_step(history, i);
		else if (history.steps[i].router > index)
			history.steps[i].router--;
	}
	history.router_count--;
	history.next_hop -= history.next_hop > index;
	memmove(&history.routers[index], &history.routers[index + 1],
		(history.router_count - index) * sizeof(*history.routers));
	return history;
}

struct lan_history shorten(struct lan_history history,
			   bool (*fails)(const struct lan_history *, const char *), const char *how)
{
	for (unsigned i = 0; i < history.router_count + history.step_count;) {
		struct lan_history shorter =
			i < history.router_count ? without_router(history, i)
						 : without_step(history, i - history.router_count);

		if (shorter.router_count && fails(&shorter, how)) {
			history = shorter;
			i = 0;
		} else {
			i++;
		}
	}
	return history;
}

const char *election_name(enum election_kind kind)
{
	static const char *const names[ELECTION_KINDS] = {"sticky", "options", "standard"};

	return names[kind];
}

static const char *kind_name(const struct cast_member *router)
{
	static const char *const drafts[] = {[DRAFT_NONE] = "ordinary",
					     [DRAFT_STICKY] = "ordinary with the sticky draft",
					     [DRAFT_OPTIONS] = "ordinary with the options draft"};

	if (router->downstream)
		return "downstream";
	return router->ordinary ? drafts[router->draft] : election_name(router->election);
}

static void print_setting(FILE *out, const struct lan_history *history)
{
	fprintf(out, "  %s, BFD interval %llu ms, classic BFD %s%s%s%s",
		family_name(history->family), history->bfd_interval / MSEC,
		history->classic_bfd ? "on" : "off",
		history->slow_foreigners ? ", slow ordinary routers" : "",
		history->hides_copies ? ", hidden copies" : "",
		history->balances ? ", load balancing" : "");
	if (history->flow_watch)
		fprintf(out, ", flow watch %llu ms", history->flow_watch / MSEC);
	if (history->routed)
		fprintf(out, ", %u flows", history->flow_count);
	for (unsigned i = 0; i < history->flow_count; i++) {
		if (history->unwanted >> i & 1)
			fprintf(out, ", no host wants f%u", i + 1);
	}
	if (history->routers[0].downstream)
		fprintf(out, ", next hop r%u", history->next_hop + 1);
	fputc('\n', out);
}

void print_history(FILE *out, const struct lan_history *history)
{
	static const char *const acts[ACT_COUNT] = {
		"power",    "stop",	"crash",     "freeze",	"cut",	    "drain", "feed",
		"override", "upgrade",	"reload",    "carrier", "mute",	    "deaf",  "partition",
		"noise",    "shutdown", "hand over", "uplink",	"upstream", "route", "starve",
		"filter",   "intrude",	"join",	     "pause",
	};
	nsec_t time = 0;

	print_setting(out, history);
	for (unsigned i = 0; i < history->router_count; i++) {
		const struct cast_member *router = &history->routers[i];

		fprintf(out, "  r%u: %s, priority %" PRIu32 "%s%s\n", i + 1, kind_name(router),
			router->priority, router->sends_no_priority ? " (not sent)" : "",
			router->starts_off ? ", off at first" : "");
	}
	for (unsigned i = 0; i < history->step_count; i++) {
		const struct step *step = &history->steps[i];

		time += step->pause;
		fprintf(out, "  %10.6f s  %s", (double)time / SEC_NS, acts[step->act]);
		if (step->act < ACT_JOIN)
			fprintf(out, " r%u", step->router + 1);
		if (step->act >= ACT_UPLINK)
			fprintf(out, " f%u", step->flow + 1);
		fputc('\n', out);
	}
	fprintf(out, "  %10.6f s  the network is mended\n",
		(double)(time + history->last_pause) / SEC_NS);
}
