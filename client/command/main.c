/* The table of commands, their arguments, and their help. */
#include "client/command/command.h"

#include "client/command/output.h"

#include <string.h>

static const struct command *const commands[] = {
    &check_command,  &stat_command,    &log_command,     &serve_command,   &node_command,   &mirror_command,
    &keygen_command, &recover_command, &abandon_command, &dump_command,    &load_command,   &compact_command,
    &move_command,   &backup_command,  &restore_command, &archive_command, &repair_command, NULL};

static void print_help(void)
{
    printf("usage: bess COMMAND [OPTION...] OPERAND...\n\n");
    for (size_t i = 0; commands[i]; i++)
        printf("  %-8s %-4s %-6s %s\n", commands[i]->name, commands[i]->operand,
               commands[i]->second ? commands[i]->second : "", commands[i]->summary);
    printf(
        "\n\"bess COMMAND --help\" lists a command's options; \"bess --version\" prints the version.\n"
        "A URI is the path of a database's folder, file:PATH?cache=64M, or bess://HOST:PORT/NAME?log=DIR.\n"
        "The exit status is 0, 1 for a failure or damage found, or 2 for wrong usage.\n");
}

static size_t option_count(const struct command *command)
{
    size_t count = 0;
    while (count < OPTIONS_MAX && command->options[count].name)
        count++;
    return count;
}

static void print_command_help(const struct command *command)
{
    printf("usage: bess %s [OPTION...] %s%s%s\n\n%s\n\n", command->name, command->operand,
           command->second ? " " : "", command->second ? command->second : "", command->description);
    for (size_t i = 0; i < option_count(command); i++) {
        const struct command_option *option = &command->options[i];
        int width = 17 - (int)strlen(option->name);
        printf("  %s %-*s %s\n", option->name, width, option->value ? option->value : "", option->help);
    }
}

static bool asks_for_help(const char *word)
{
    return !strcmp(word, "--help") || !strcmp(word, "-h");
}

/* Takes the option at **words, and its value. Names may not be shortened, so a new one breaks no script. */
static int take_option(struct arguments *arguments, char ***words)
{
    const char *word = **words;
    size_t length = strcspn(word, "=");
    for (size_t i = 0; i < option_count(arguments->command); i++) {
        const struct command_option *option = &arguments->command->options[i];
        if (strlen(option->name) != length || strncmp(word, option->name, length) != 0)
            continue;
        if (arguments->options[i])
            return fail(BESS_INVALID, "%s is given twice", option->name);
        if (!option->value && word[length])
            return fail(BESS_INVALID, "%s takes no value", option->name);
        if (option->value && !word[length] && !(*words)[1])
            return fail(BESS_INVALID, "%s needs a value", option->name);
        arguments->options[i] = !option->value ? "" : word[length] ? word + length + 1 : *++*words;
        return BESS_OK;
    }
    return fail(BESS_INVALID, "unknown option \"%s\"", word);
}

static int take_operand(struct arguments *arguments, const char *word)
{
    const struct command *command = arguments->command;
    if (!*command->operand)
        return fail(BESS_INVALID, "%s takes only options, and \"%s\" is none", command->name, word);
    if (arguments->second)
        return fail(BESS_INVALID, "%s takes %s and %s, and \"%s\" is a third", command->name,
                    command->operand, command->second, word);
    if (arguments->operand && !command->second)
        return fail(BESS_INVALID, "%s takes one %s, and \"%s\" is a second", command->name, command->operand,
                    word);
    *(arguments->operand ? &arguments->second : &arguments->operand) = word;
    return BESS_OK;
}

static int run_command(const struct command *command, char **words)
{
    struct arguments arguments = {.command = command};
    int rc = BESS_OK;
    for (bool options_ended = false; !rc && *words; words++) {
        bool is_option = !options_ended && (*words)[0] == '-' && (*words)[1];
        if (is_option && asks_for_help(*words)) {
            print_command_help(command);
            return EXIT_OK;
        }
        if (is_option && !strcmp(*words, "--"))
            options_ended = true;
        else if (is_option)
            rc = take_option(&arguments, &words);
        else
            rc = take_operand(&arguments, *words);
    }
    if (!rc && (arguments.operand ? !*arguments.operand : !command->operand_optional))
        rc = fail(BESS_INVALID, "%s needs a %s", command->name, command->operand);
    if (!rc && command->second && !(arguments.second && *arguments.second))
        rc = fail(BESS_INVALID, "%s needs %s after %s", command->name, command->second, command->operand);
    return rc ? command_misused(command) : command->run(&arguments);
}

static int dispatch(char **words)
{
    if (!*words) {
        error_set("no command was given");
        return command_misused(NULL);
    }
    for (size_t i = 0; commands[i]; i++)
        if (!strcmp(*words, commands[i]->name))
            return run_command(commands[i], words + 1);
    bool help = asks_for_help(*words);
    if (!help && strcmp(*words, "--version") != 0) {
        error_set("unknown %s \"%s\"", **words == '-' ? "option" : "command", *words);
        return command_misused(NULL);
    }
    if (words[1]) {
        error_set("nothing may follow %s", *words);
        return command_misused(NULL);
    }
    if (help)
        print_help();
    else
        printf("bess %s\n", BESS_VERSION);
    return EXIT_OK;
}

int main(int argc, char **argv)
{
    output_begin();
    int status = dispatch(argv + (argc > 0));
    return output_end() ? command_failed() : status;
}
