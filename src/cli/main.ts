#!/usr/bin/env node
import { Command, Option } from 'commander';
import { describe } from '../process/errors.js';
import { run } from './run.js';
import type { TreeFlags } from './trees.js';

const program = new Command('sockvisor');
program
  .command('run <tree>')
  .addOption(new Option('--port <port>').env('PORT').argParser(Number))
  .addOption(new Option('--host <host>').env('HOST'))
  .addOption(new Option('--tls-cert <file>').env('TLS_CERT'))
  .addOption(new Option('--tls-key <file>').env('TLS_KEY'))
  .addOption(new Option('--upstream <url>').env('UPSTREAM'))
  .action(async (source: string, flags: TreeFlags) => process.exit(await run(source, flags)));
await program.parseAsync().catch((error) => program.error(describe(error)));
