#include "import/frr_file.h"

#include <string.h>

#include "base/memory.h"
#include "config/text.h"

#define BYTE_ORDER_MARK "\xef\xbb\xbf"
#define BLANKS " \t\f\v"
#define SHORTEST_KEYWORD 3

const char *frr_word(const struct frr_line *line, size_t index)
{
	return index < line->count ? line->words[index] : "";
}

static bool abbreviates(const char *word, const char *keyword, size_t keyword_length)
{
	size_t length = strlen(word);

	return length <= keyword_length && length >= MIN(keyword_length, SHORTEST_KEYWORD) &&
	       strncasecmp(word, keyword, length) == 0;
}

bool frr_is(const char *word, const char *keyword)
{
	return abbreviates(word, keyword, strlen(keyword));
}

bool frr_matches(const struct frr_line *line, const char *pattern)
{
	size_t index = 0;

	for (; *pattern && *pattern != '*'; index++) {
		size_t length = strcspn(pattern, " ");
		const char *word = frr_word(line, index);

		if (!(*pattern == '$'
			      ? *word != '\0'
			      : abbreviates(word, pattern, length) ||
					(!strncmp(pattern, "igmp", length) && frr_is(word, "mld"))))
			return false;
		pattern += length + (pattern[length] == ' ');
	}
	return *pattern || index == line->count;
}

bool frr_number(const char *word, uint32_t *number)
{
	unsigned long long value = strtoull(word, NULL, 10);

	*number = value;
	return *word && !word[strspn(word, "0123456789")] && value <= UINT32_MAX;
}

/* It leaves room for one more word. */
static void split(struct frr_line *line, const char *start, size_t length)
{
	const char *words[FRR_WORDS_MAX];
	char *rest = line->storage = memcpy(xcalloc(length + 1, 1), start, length);
	char *end = line->text = xcalloc(length + 1, 1);

	line->is_indented = strspn(rest, BLANKS);
	for (char *word; (word = strsep(&rest, BLANKS)) && *word != '!' && *word != '#';) {
		if (!*word)
			continue;
		if (end > line->text)
			*end++ = ' ';
		end = stpcpy(end, word);
		if (!line->count && !line->is_negated && !line->has_family &&
		    !strcasecmp(word, "no")) {
			line->is_negated = true;
		} else if (!line->count && !line->has_family &&
			   (!strcasecmp(word, "ip") || !strcasecmp(word, "ipv6"))) {
			line->has_family = true;
			line->family = word[2] ? FAMILY_IPV6 : FAMILY_IPV4;
		} else if (line->count < FRR_WORDS_MAX) {
			words[line->count++] = word;
		}
	}
	line->words = memcpy(xcalloc(line->count + 1, sizeof(*words)), words,
			     line->count * sizeof(*words));
}

static bool names_vrf(const struct frr_line *line, size_t index)
{
	return frr_is(frr_word(line, index), "vrf") &&
	       strcmp(frr_word(line, index + 1), "default") != 0;
}

static bool begins_other_block(const struct frr_line *line)
{
	static const char *const patterns[] = {"router *", "route-map $ $ $", "bfd",
					       "peer *",   "line vty",	      "segment-routing",
					       "mpls ldp", "key chain $",     "nexthop-group $",
					       "pbr-map *"};

	for (size_t i = 0; i < ARRAY_SIZE(patterns); i++)
		if (frr_matches(line, patterns[i]))
			return true;
	return false;
}

/* Says whether the line began or ended a block. As in FRR, indentation and `!` end none. */
static bool follow_blocks(struct frr_line *place, const struct frr_line *line)
{
	const char *first = frr_word(line, 0);

	if (line->has_family || line->is_negated)
		return false;
	if (frr_matches(line, "interface $ *"))
		*place = (struct frr_line){.block = BLOCK_INTERFACE,
					   .block_name = line->words[1],
					   .in_vrf = names_vrf(line, 2)};
	else if (frr_matches(line, "router pim *") || frr_matches(line, "router pim6 *"))
		*place = (struct frr_line){.block = BLOCK_ROUTER_PIM,
					   .in_vrf = names_vrf(line, 2),
					   .family = line->words[1][3] ? FAMILY_IPV6 : FAMILY_IPV4};
	else if (frr_matches(line, "vrf $"))
		*place = (struct frr_line){.in_vrf = names_vrf(line, 0)};
	else if (frr_matches(line, "profile $") && place->block >= BLOCK_BFD_PROFILE)
		*place =
			(struct frr_line){.block = BLOCK_BFD_PROFILE, .block_name = line->words[1]};
	else if (begins_other_block(line) ||
		 (!strcasecmp(first, "exit") && place->block == BLOCK_BFD_PROFILE))
		*place = (struct frr_line){.block = BLOCK_OTHER};
	else if (frr_matches(line, "exit-vrf") || frr_matches(line, "end") ||
		 frr_matches(line, "quit"))
		*place = (struct frr_line){0};
	else
		return false;
	return true;
}

static void put_in_place(struct frr_line *line, const struct frr_line *place)
{
	line->block = place->block;
	line->block_name = place->block_name;
	line->in_vrf = place->in_vrf;
	if (place->block != BLOCK_ROUTER_PIM || line->has_family ||
	    frr_is(line->words[0], "access-list"))
		return;
	memmove(line->words + 1, line->words, line->count++ * sizeof(*line->words));
	line->words[0] = "pim";
	line->has_family = true;
	line->family = place->family;
}

/* A no-break space or an escape code would hide a keyword, and with it perhaps a restriction. */
static bool is_plain(const struct frr_line *line)
{
	for (size_t i = 0; i < line->count; i++) {
		for (const char *c = line->words[i]; *c; c++)
			if ((unsigned char)*c > '~' || *c < ' ')
				return false;
		if (frr_is(line->words[i], "description") || !strcmp(line->words[i], "remark") ||
		    text_ends_with(line->words[i], "password") || !strcmp(line->words[i], "banner"))
			break;
	}
	return true;
}

static struct frr_line *add_line(struct frr_file *file)
{
	file->lines = xgrow(file->lines, file->count, sizeof(*file->lines));
	return memset(&file->lines[file->count++], 0, sizeof(*file->lines));
}

static void free_line(struct frr_line *line)
{
	free(line->text);
	free(line->words);
	free(line->storage);
}

bool frr_file_read(struct frr_file *file, const char *name, const char *text, size_t length,
		   struct config_error *error)
{
	const char *end = text + length;
	struct frr_line place = {0};

	if (memchr(text, '\0', length))
		return config_refuse(error, "%s: not plain text; if it is UTF-16, save it as UTF-8",
				     name);
	if (length >= strlen(BYTE_ORDER_MARK) &&
	    !memcmp(text, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)))
		text += strlen(BYTE_ORDER_MARK);
	for (uint32_t number = 1; text < end; number++) {
		struct frr_line *line = add_line(file);
		const char *start = text;

		while (text < end && *text != '\n' && *text != '\r')
			text++;
		line->number = number;
		split(line, start, text - start);
		text += text + 1 < end && text[0] == '\r' && text[1] == '\n' ? 2 : text < end;
		if (!is_plain(line))
			return config_refuse(error,
					     "%s:%u: a character that is not plain ASCII, such as "
					     "a no-break space; type the line again",
					     name, number);
		if (!line->count)
			free_line(&file->lines[--file->count]);
		else if (follow_blocks(&place, line))
			line->count = 0; /* it is kept for the block's name */
		else
			put_in_place(line, &place);
	}
	return true;
}

void frr_file_free(struct frr_file *file)
{
	for (size_t i = 0; i < file->count; i++)
		free_line(&file->lines[i]);
	free(file->lines);
}
