/* The keys that overrule the kernel's choices: an interface's `address`, and `routes`. */
#include "base/memory.h"
#include "config/schema.h"

/* Each lookup goes through them all. */
#define ROUTES_MAX 1024

static const char *link_address_problem(const struct addr *address, const struct addr *chosen)
{
	if (!addr_is_unicast(address))
		return "is not a unicast address";
	if (addr_family(address) == FAMILY_IPV6 && !addr_is_ipv6_link_local(address))
		return "is not link-local, as PIM and MLD require in IPv6";
	if (!addr_is_none(&chosen[addr_family(address)]))
		return "is the second of its family";
	return NULL;
}

static bool read_link_addresses(const struct document *document, const struct key *key,
				const struct node *node, void *field)
{
	struct addr *chosen = field;
	bool good = true;

	for_each_item(i, node, document, good) {
		const struct node *item = document_item(node, i);
		struct addr address;

		if (!schema_address.read(document, key, item, &address))
			good = false;
		else if (link_address_problem(&address, chosen))
			good = schema_refuse(document, key, item,
					     link_address_problem(&address, chosen));
		else
			chosen[addr_family(&address)] = address;
	}
	return good;
}

static json_t *write_link_addresses(const struct key *key, const void *field)
{
	const struct addr *chosen = field;
	json_t *list = json_array();

	for (enum family family = 0; family < FAMILY_COUNT; family++)
		if (!addr_is_none(&chosen[family]))
			json_array_append_new(list, schema_address.write(key, &chosen[family]));
	return list;
}

const struct value_type schema_link_addresses = {read_link_addresses, write_link_addresses};

static const char *route_problem(const struct route_entry *entry)
{
	if (!entry->sources.count)
		return "this entry has no `sources`";
	if (!addr_is_unicast(&entry->via))
		return "this entry needs `via`, the unicast address of the next router";
	if (addr_is_ipv6_link_local(&entry->via) && !entry->interface)
		return "a link-local `via` needs `interface`";
	for (size_t i = 0; i < entry->sources.count; i++) {
		const struct addr *sources = &entry->sources.items[i].address;

		if (addr_is_multicast(sources))
			return "`sources` takes the addresses of senders and RPs, not groups";
		if (addr_family(sources) != addr_family(&entry->via))
			return "`sources` and `via` are of different families";
	}
	return NULL;
}

static bool add_route(const struct document *document, const struct node *node,
		      const struct route_entry *entry, struct config *config)
{
	size_t count = config->route_count + entry->sources.count;

	if (route_problem(entry))
		return document_refuse(document, node->line, "routes: %s", route_problem(entry));
	if (count > ROUTES_MAX)
		return document_refuse(document, node->line, "routes: more than %u prefixes",
				       ROUTES_MAX);
	config->routes = xreallocarray(config->routes, count, sizeof(*config->routes));
	for (size_t i = 0; i < entry->sources.count; i++)
		config->routes[config->route_count++] = (struct static_route){
			.sources = entry->sources.items[i],
			.via = entry->via,
			.interface = entry->interface ? xstrdup(entry->interface) : NULL,
		};
	return true;
}

static bool read_routes(const struct document *document, const struct key *key,
			const struct node *node, void *field)
{
	bool good = true;

	for_each_item(i, node, document, good) {
		const struct node *item = document_item(node, i);
		struct route_entry entry = {0};

		good &= schema_read_section(document, key, SCOPE_ANY, item, &entry) &&
			add_route(document, item, &entry, field);
		free(entry.sources.items);
		free(entry.interface);
	}
	return good;
}

static json_t *write_routes(const struct key *key, const void *field)
{
	const struct config *config = field;
	json_t *list = json_array();

	for (size_t i = 0; i < config->route_count; i++) {
		struct static_route *route = &config->routes[i];
		struct route_entry entry = {{&route->sources, 1}, route->via, route->interface};

		json_array_append_new(list, schema_write_section(key->keys, SCOPE_ANY, &entry));
	}
	return list;
}

const struct value_type schema_routes = {read_routes, write_routes};
