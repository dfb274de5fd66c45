#include "wire/join_prune.h"

/* RFC 7761, 4.9.1 */
#define SOURCE_SPARSE 0x04
#define SOURCE_WILDCARD 0x02
#define SOURCE_RPT 0x01

static const uint8_t kind_flags[] = {
	[ENTRY_SOURCE] = 0,
	[ENTRY_SOURCE_RPT] = SOURCE_RPT,
	[ENTRY_STAR] = SOURCE_WILDCARD | SOURCE_RPT,
};

static size_t entry_size(enum family family)
{
	return 4 + family_address_size(family);
}

/* The group, and two counts. */
static size_t set_header_size(enum family family)
{
	return entry_size(family) + 4;
}

void join_prune_begin(struct join_prune_builder *builder, enum family family, size_t capacity)
{
	builder->family = family;
	builder->capacity = capacity;
	builder->size = PIM_HEADER_SIZE + 2 + family_address_size(family) + 4;
	builder->group_count = builder->entry_count = 0;
}

static struct builder_group *find_group(struct join_prune_builder *builder,
					const struct addr *group)
{
	for (size_t i = builder->group_count; i--;)
		if (addr_equal(&builder->groups[i].address, group))
			return &builder->groups[i];
	return NULL;
}

size_t join_prune_room(struct join_prune_builder *builder, const struct addr *group)
{
	size_t size = builder->size, room = builder->capacity;

	if (!find_group(builder, group)) {
		if (builder->group_count == JOIN_PRUNE_GROUPS_MAX)
			return 0;
		size += set_header_size(builder->family);
	}
	return size < room ? (room - size) / entry_size(builder->family) : 0;
}

void join_prune_add(struct join_prune_builder *builder, const struct addr *group,
		    const struct join_prune_entry *entry)
{
	struct builder_group *set = find_group(builder, group);

	if (!set) {
		set = &builder->groups[builder->group_count++];
		*set = (struct builder_group){.address = *group};
		builder->size += set_header_size(builder->family);
	}
	builder->entries[builder->entry_count].entry = *entry;
	builder->entries[builder->entry_count].previous = set->last[entry->prune];
	set->last[entry->prune] = builder->entry_count++;
	set->count[entry->prune]++;
	builder->size += entry_size(builder->family);
}

static void write_set(struct writer *writer, const struct join_prune_builder *builder,
		      const struct builder_group *set)
{
	pim_write_masked(writer, &set->address, 0);
	writer_u16(writer, set->count[false]);
	writer_u16(writer, set->count[true]);
	for (size_t list = 0; list < ARRAY_SIZE(set->count); list++) {
		uint16_t index = set->last[list];

		for (size_t left = set->count[list]; left; left--) {
			const struct join_prune_entry *entry = &builder->entries[index].entry;

			pim_write_masked(writer, &entry->address,
					 SOURCE_SPARSE | kind_flags[entry->kind]);
			index = builder->entries[index].previous;
		}
	}
}

void join_prune_write(struct writer *writer, const struct join_prune_builder *builder,
		      const struct addr *upstream, uint16_t holdtime)
{
	pim_write_header(writer, PIM_JOIN_PRUNE, 0);
	pim_write_unicast(writer, upstream);
	writer_u8(writer, 0);
	writer_u8(writer, builder->group_count);
	writer_u16(writer, holdtime);
	for (size_t i = 0; i < builder->group_count; i++)
		write_set(writer, builder, &builder->groups[i]);
}

bool join_prune_next_set(struct join_prune *message, struct group_set *set)
{
	if (!message->sets_left)
		return false;
	message->sets_left--;
	set->group = pim_read_group(&message->reader);
	set->joins_left = reader_u16(&message->reader);
	set->prunes_left = reader_u16(&message->reader);
	return !message->reader.failed;
}

bool join_prune_next_entry(struct join_prune *message, struct group_set *set,
			   struct join_prune_entry *entry)
{
	uint16_t *left = set->joins_left ? &set->joins_left : &set->prunes_left;

	if (!*left)
		return false;
	--*left;

	struct pim_masked source = pim_read_masked(&message->reader);

	message->reader.failed |= !pim_is_one_address(&source.prefix);
	entry->address = source.prefix.address;
	entry->prune = left == &set->prunes_left;
	entry->kind = ENTRY_INVALID;
	for (size_t kind = 0; kind < ARRAY_SIZE(kind_flags); kind++)
		if (kind_flags[kind] == (source.flags & (SOURCE_WILDCARD | SOURCE_RPT)))
			entry->kind = kind;
	return !message->reader.failed;
}

bool join_prune_parse(const struct pim_message *pim, struct join_prune *message)
{
	message->reader = pim->body;
	message->upstream = pim_read_unicast(&message->reader);
	reader_u8(&message->reader);
	message->sets_left = reader_u8(&message->reader);
	message->holdtime = reader_u16(&message->reader);

	struct join_prune trial = *message;
	struct join_prune_entry entry;
	struct group_set set;

	while (join_prune_next_set(&trial, &set))
		while (join_prune_next_entry(&trial, &set, &entry))
			continue;
	return !trial.reader.failed;
}
