/**
 * The build replaces this module with a bundle of what it exports. The package holds five builds of itself, so it is a
 * development dependency, and the rest of the source must import it from here.
 */
export { PDFDocument } from '@cantoo/pdf-lib';
