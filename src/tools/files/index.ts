/** The tools that read, search and change files. Every change goes through `text-file.ts`: begin there. */
import type { Tool } from '../tool.js';
import { edit } from './edit.js';
import { glob } from './glob.js';
import { grep } from './grep.js';
import { list } from './list.js';
import { read } from './read.js';
import { append, write } from './write.js';

export const fileTools: Tool[] = [read, write, edit, append, list, glob, grep];
