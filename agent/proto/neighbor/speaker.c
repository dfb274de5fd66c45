#include <string.h>

#include "base/memory.h"
#include "base/random.h"
#include "proto/host.h"
#include "proto/neighbor/neighborhood.h"

#define ANSWER_SPACING (20 * MSEC)

/* The pauses before each repeat of a Hello that matters, so that a lost one costs little. */
static const nsec_t repeat_pauses[] = {2 * MSEC, 50 * MSEC};

static struct speaker *speaker_of(const struct link *link)
{
	return &link->neighborhood->speaker;
}

#define link_of(timer, member) (container_of(timer, struct neighborhood, speaker.member)->link)

static void describe(const struct link *link, const struct advertisement *advertisement,
		     struct hello *hello)
{
	const struct link_status *status = &link->status;

	if (advertisement->silent)
		*hello = (struct hello){0};
	hello->summary.generation_id = speaker_of(link)->generation_id;
	hello->summary.has_generation_id = true;
	hello->summary.rank = advertisement->rank;
	if (advertisement->silent)
		return;
	hello->summary.holdtime = link->config->holdtime;
	hello->summary.dr = advertisement->dr;
	hello->summary.bdr = advertisement->bdr;
	hello->summary.has_bdr_option = advertisement->has_bdr_option;
	hello->summary.has_tenure = link->config->is_lan;
	hello->summary.is_dr = advertisement->is_dr;
	hello->has_prune_delay = true;
	hello->propagation_delay_ms = link->config->propagation_delay / MSEC;
	hello->override_interval_ms = link->config->override_interval / MSEC;
	for (size_t i = 0; i < status->address_count && i < HELLO_ADDRESSES_MAX; i++) {
		if (!addr_equal(&status->addresses[i].address, &status->address))
			hello->addresses[hello->address_count++] = status->addresses[i].address;
	}
}

/* Brings `latest` up to date, and says whether it changed. */
static bool compose(struct link *link, const struct advertisement *advertisement,
		    struct hello *hello)
{
	struct speaker *speaker = speaker_of(link);
	uint8_t bytes[HELLO_SIZE_MAX];
	struct writer writer;

	describe(link, advertisement, hello);
	/* Under a tiny MTU, secondary addresses are what the link can best do without. */
	do {
		writer = (struct writer){bytes, .capacity = MIN(sizeof(bytes), pim_room(link))};
		hello_write(&writer, link->family, hello);
	} while (writer.failed && hello->address_count--);
	if (writer.length == speaker->length && !memcmp(bytes, speaker->latest, writer.length))
		return false;
	memcpy(speaker->latest, bytes, writer.length);
	speaker->length = writer.length;
	return true;
}

/* Brings `installed` up to date, and says whether it changed. */
static bool review_self(struct link *link, const struct advertisement *advertisement,
			uint32_t discriminator)
{
	struct speaker *speaker = speaker_of(link);
	struct table_self self = {
		.rank = advertisement->rank,
		.generation_id = speaker->generation_id,
		.discriminator = discriminator,
		.sticky_priority = advertisement->sticky_priority,
		.eligible = advertisement->eligible,
		.no_tails = !link->config->bfd.enabled,
		.grace = speaker->bfd_lease ? link->config->holdtime : 0,
	};

	if (!memcmp(&self, &speaker->installed, sizeof(self)))
		return false;
	speaker->installed = self;
	return true;
}

/* `command`, unless it is NULL, takes effect as the Hello leaves. */
static void transmit(struct link *link, const struct table_command *command)
{
	struct speaker *speaker = speaker_of(link);
	uint8_t bytes[HELLO_SIZE_MAX];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};

	writer_bytes(&writer, speaker->latest, speaker->length);

	struct packet packet = pim_finish_on_link(link, &writer);

	if (command)
		host_table_announce(link, command, &packet);
	else
		host_send(link, &packet);
	link_count(link, HELLO_SENT);
}

/* After a Hello. Where heartbeats renew the lease, only a lapsed one is ours to set. */
static void renew_lease(struct link *link, bool resuming)
{
	uint16_t holdtime = link->config->holdtime;
	nsec_t until = holdtime == HOLDTIME_FOREVER ? NEVER : link_now(link) + holdtime * SEC_NS;
	nsec_t bfd_lease = speaker_of(link)->bfd_lease;

	host_hello_holds(link, until);
	if (!bfd_lease)
		host_lease_set(link, until);
	else if (resuming)
		host_lease_set(link, earlier(until, link_now(link) + bfd_lease));
}

bool hello_lease_lapsed(const struct link *link)
{
	return host_gate(link)->lease_until <= link_now(link);
}

bool hello_is_suspended(const struct link *link)
{
	return speaker_of(link)->occasion != HELLO_RESUMING && hello_lease_lapsed(link);
}

static bool may_speak(struct link *link)
{
	if (!hello_lease_lapsed(link))
		return true;
	link_mark(link, MARK_HELLO);
	return false;
}

static void repeat_due(struct timer *timer)
{
	struct link *link = link_of(timer, repeat);
	struct speaker *speaker = speaker_of(link);

	if (!may_speak(link))
		return;
	transmit(link, NULL);
	renew_lease(link, false);
	if (++speaker->round < ARRAY_SIZE(repeat_pauses))
		timer_start(link_clock(link), timer, repeat_pauses[speaker->round], repeat_due);
}

/* `move`, unless it is NULL, takes effect as the Hello leaves. */
static void speak(struct link *link, enum hello_occasion occasion, const struct table_command *move)
{
	struct speaker *speaker = speaker_of(link);
	bool sends = occasion != HELLO_IF_CHANGED && (!speaker->silent || speaker->known);

	if (sends)
		transmit(link, move);
	else if (move)
		host_table_command(link, move);
	if (sends && occasion >= HELLO_URGENT) {
		speaker->round = 0;
		timer_start(link_clock(link), &speaker->repeat, repeat_pauses[0], repeat_due);
	}
	if (occasion == HELLO_IF_CHANGED)
		return;
	speaker->known = !speaker->silent;
	speaker->owed = false;
	renew_lease(link, occasion == HELLO_RESUMING);
}

static void call_for(struct link *link, enum hello_occasion occasion)
{
	if (occasion > speaker_of(link)->occasion)
		speaker_of(link)->occasion = occasion;
	link_mark(link, MARK_HELLO);
}

static void periodic_due(struct timer *timer)
{
	struct link *link = link_of(timer, periodic);

	timer_start(link_clock(link), timer, link->config->hello_interval, periodic_due);
	call_for(link, HELLO_PERIODIC);
}

/*
 * Our gate moves with our rank, and the neighbours' with the Hello. Were these two steps, a busy
 * CPU could run another task between them, and no router or two would forward meanwhile.
 */
void hello_review(struct link *link, const struct advertisement *advertisement, struct hello *hello,
		  nsec_t bfd_lease)
{
	struct speaker *speaker = speaker_of(link);
	enum hello_occasion occasion = speaker->occasion;

	speaker->occasion = HELLO_IF_CHANGED;
	speaker->silent = advertisement->silent;
	speaker->bfd_lease = bfd_lease;

	bool moves = review_self(link, advertisement, hello->summary.discriminator) ||
		     occasion == HELLO_RESUMING;
	const struct table_command move = {.operation = TABLE_SET_SELF, .self = speaker->installed};

	if (compose(link, advertisement, hello) && occasion < HELLO_URGENT)
		occasion = HELLO_URGENT;
	speak(link, occasion, moves ? &move : NULL);
	/* A reload may have shortened the interval, and with it the holdtime. */
	timer_lower(link_clock(link), &speaker->periodic, link->config->hello_interval,
		    periodic_due);
}

void hello_ensure_sent(struct link *link)
{
	if (!speaker_of(link)->owed || !may_speak(link))
		return;
	speaker_of(link)->next_answer = link_now(link) + ANSWER_SPACING;
	speak(link, HELLO_URGENT, NULL);
}

static void answer_due(struct timer *timer)
{
	hello_ensure_sent(link_of(timer, answer));
}

void hello_answer(struct link *link)
{
	struct speaker *speaker = speaker_of(link);

	if (!link->running || speaker->occasion == HELLO_RESUMING)
		return;
	speaker->owed = true;
	if (link_now(link) < speaker->next_answer) {
		timer_start_at(link_clock(link), &speaker->answer, speaker->next_answer,
			       answer_due);
		return;
	}
	speaker->next_answer = link_now(link) + ANSWER_SPACING;
	call_for(link, HELLO_URGENT);
}

void hello_resume(struct link *link)
{
	call_for(link, HELLO_RESUMING);
}

void hello_start(struct link *link, uint32_t generation_id)
{
	uint64_t *random = &link->router->random;
	struct speaker *speaker = speaker_of(link);
	nsec_t interval = link->config->hello_interval;

	*speaker = (struct speaker){
		.generation_id = generation_id ?: random_between(random, 1, UINT32_MAX),
		.known = generation_id != 0,
	};
	/* A random phase keeps routers that start together out of step. */
	timer_start(link_clock(link), &speaker->periodic,
		    random_between(random, interval / 2, interval), periodic_due);
	hello_resume(link);
}

void hello_stop(struct link *link, enum stop_reason reason)
{
	static const struct table_command clear = {.operation = TABLE_CLEAR};
	struct speaker *speaker = speaker_of(link);
	const struct advertisement goodbye = {.rank = speaker->installed.rank, .silent = true};

	speaker->owed = false;
	timer_stop(link_clock(link), &speaker->periodic);
	timer_stop(link_clock(link), &speaker->repeat);
	timer_stop(link_clock(link), &speaker->answer);
	if (reason == STOP_UPGRADE)
		return;
	compose(link, &goodbye, &(struct hello){0});
	if (reason == STOP_LEAVING && speaker->known) {
		transmit(link, &clear);
		transmit(link, NULL); /* there will be no later chance to repeat it */
	} else {
		host_table_command(link, &clear);
	}
}
